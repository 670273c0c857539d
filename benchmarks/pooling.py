"""Reading and pooling 256 answers of a full turn's length, in each long form."""

import json
import random
import time
from collections.abc import Callable
from typing import Any

from ttsp.method.answers.base import Asked
from ttsp.method.answers.forms import read_reply
from ttsp.method.answers.intent import form_asked_for
from ttsp.method.settings import MAX_WIDTH
from ttsp.method.vote import count

from .figure import Figure

MISREAD = 0.02
WORDS, ITEMS, ROWS = 3000, 600, 120  # Each is about 4,096 tokens.


def _replies() -> dict[str, Callable[[], str]]:
    rng = random.Random(0)
    vocabulary = ["".join(rng.choices("etaoinshrdlu", k=rng.randint(2, 8))) for _ in range(1500)]
    page = rng.choices(vocabulary, k=WORDS)

    def misread(words: list[str]) -> list[str]:
        return [rng.choice(vocabulary) if rng.random() < MISREAD else word for word in words]

    def table() -> str:
        names = enumerate(misread(page[:ROWS]))
        rows = [{"name": name, "part": f"P-{n:04}", "price": n * 7.31 // 1} for n, name in names]
        return json.dumps({"rows": rows})

    return {
        "Transcribe it.": lambda: " ".join(misread(page)),
        "Describe it.": lambda: " ".join(rng.choices(vocabulary, k=WORDS)),
        "List them.": lambda: "\n".join(misread(vocabulary[:ITEMS])),
        "Give it as JSON.": table,
    }


def measure() -> list[Figure]:
    """Against the time that a fast GPU, at 5,000 tokens a second, would need to write them."""
    figures, writing = [], MAX_WIDTH * 4096 / 5000
    for question, write in _replies().items():
        replies = [f"\\boxed{{{write()}}}" for _ in range(MAX_WIDTH)]
        asked, start = Asked(question, form=form_asked_for(question)), time.perf_counter()
        traces: list[Any] = [read_reply(reply, asked) for reply in replies]
        vote = count((trace, 1.0) for trace in traces)
        seconds = time.perf_counter() - start
        assert vote.form == asked.form
        name = f"Pooling 256 answers to “{question}” ÷ writing them"
        figures.append(Figure(name, seconds / writing, f"{seconds:.1f} s", at_most=0.1))
    return figures
