"""Reading and pooling 256 answers of a full turn's length, in each long form."""

import json
import random
import time
from collections.abc import Callable
from statistics import median
from typing import Any

from ttsp.answers.base import Asked
from ttsp.answers.forms import read_reply
from ttsp.answers.intent import form_asked_for, read_intent
from ttsp.method.vote import count
from ttsp.settings import MAX_WIDTH

from .figure import Figure, sized

MISREAD = 0.02
WORDS, ITEMS, ROWS = sized((3000, 600, 120), (30, 10, 4))  # Each is about 4,096 tokens.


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
        asked, start = (
            Asked(question, form=form_asked_for(question), intent=read_intent(question)),
            time.perf_counter(),
        )
        traces: list[Any] = [
            {"id": str(number), **read_reply(reply, asked)} for number, reply in enumerate(replies)
        ]
        vote = count((trace, 1.0) for trace in traces)
        seconds = time.perf_counter() - start
        assert vote.form == asked.form
        name = f"Pooling 256 answers to “{question}” ÷ writing them"
        figures.append(Figure(name, seconds / writing, f"{seconds:.1f} s", at_most=0.1))
    return [*figures, _growth_with_rows()]


def _growth_with_rows() -> Figure:
    """Like rows, of which each of eight traces skips one in ten and misreads one in fifty."""

    def seconds_for(rows: int, seed: int) -> float:
        rng = random.Random(seed)
        true = [{"day": "2024-03-01", "text": "Card", "sum": seed * 1e4 + n} for n in range(rows)]
        traces: list[Any] = []
        for number in range(8):
            kept = (row for row in true if rng.random() > 0.1)
            table = [r | {"sum": r["sum"] + 0.5} if rng.random() < MISREAD else r for r in kept]
            traces.append(
                {"id": str(number), "answer": str(number), "form": "object", "value": table}
            )
        start = time.process_time()
        vote = count((trace, rng.uniform(0.8, 1)) for trace in traces)
        assert len(vote.candidates[0].value) > 0.95 * rows
        return time.process_time() - start

    few = median(seconds_for(sized(200, 5), seed) for seed in range(1, 6))
    many = median(seconds_for(sized(2000, 10), seed) for seed in range(6, 9))
    return Figure(
        "CPU of a vote on 2,000 rows ÷ 200", many / few, f"{many:.2f} s, {few:.2f} s", at_most=15
    )
