"""How often an engine reads a question's first view, by its own count of cached tokens.

A relay sends each request to the real engine for one token, under Qwen3-VL's real template, and
returns the simulator's reply.
"""

import asyncio
import json
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from scripts.cpu_server import CpuServer
from scripts.full_size import Relay, full_size_llama, full_size_vllm
from scripts.qwen_files import vendors_template
from ttsp import Settings, aask
from ttsp.simulator.config import Body
from ttsp.simulator.scenes import draw_scene

from .figure import Figure, sized

BUDGETS: dict[str, tuple[dict[str, Any], int]] = {
    "the paper's order": ({}, 5),
    "the ledger after the image": ({"ledger_position": "after-image"}, 1),
    "--preset quick": ({"preset": "quick", "stop_confidence": 1}, 1),
}
TARGETS = (5, 2, 1)
TINY = {"rounds": 2, "width": 1, "view_tokens": 256}
_UNSEEN = count(0, 3)  # An engine remembers the images of earlier counts.


def count_reads(engine: CpuServer, changes: dict[str, Any], questions: int = 1) -> tuple[int, int]:
    """The reads and the requests of questions that are asked at once, each on its own image."""
    cached = []

    def answer(body: Body) -> Any:
        real = relay.forward(body, max_completion_tokens=1, **template)
        cached.append(real["usage"]["prompt_tokens_details"]["cached_tokens"])
        reply = relay.simulated(body)
        if "response_format" in body:  # The worst case: each round has another ledger.
            news = {"claim": f"This is request {len(cached)}", "traces": [1, 2]}
            audit = json.dumps({"confirmed": [news], "conflicts": []})
            reply["choices"][0]["message"]["content"] = audit
        return reply

    async def ask_all() -> list[Any]:
        settings = Settings(base_url=relay.base_url, **{"view_tokens": 2048} | changes)
        scenes = [draw_scene(next(_UNSEEN), width=1600) for _ in range(questions)]
        return await asyncio.gather(*(aask(s.image, s.question, settings=settings) for s in scenes))

    with Relay(engine, "simulated-qwen3-vl", answer) as relay:
        is_vllm = relay.served["owned_by"] == "vllm"
        template = {"chat_template": vendors_template("qwen3_vl")} if is_vllm else {}
        width, height = asyncio.run(ask_all())[0].images[0]["shown_size"]
    # The text before the image is shorter than the image, so fewer cached tokens mean a read.
    return sum(tokens < width * height // 32**2 for tokens in cached), len(cached)


def measure(folder: Path) -> Iterator[Figure]:
    engines = {
        "llama.cpp": full_size_llama(folder / "llama", "qwen3_vl"),
        "vLLM": full_size_vllm(folder / "vllm", "qwen3-vl"),
    }
    for name, engine in engines.items():
        with engine:
            for (budget, (changes, _)), target in zip(BUDGETS.items(), TARGETS, strict=True):
                reads, requests = count_reads(engine, changes | sized({}, TINY))
                title = f"Reads of the first view on {name}, with {budget}"
                yield Figure(title, reads, f"{requests} requests", at_most=target)
