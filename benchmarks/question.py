"""A whole question on the built-in engine, against one trace: python -m benchmarks.question

The model has Qwen3-VL-2B's shape and random weights, and its replies are dictated. Times swing,
so the targets are held on the engine's counts of tokens, each kind weighted by its measured cost.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from scripts.random_gguf import write_random_model
from ttsp.simulator.scenes import draw_scene

from .dictation import ANSWER
from .figure import Figure, print_table

VIEW_TOKENS, CROP_TOKENS = 1024, 256
KINDS = ("view", "crop", "text", "written")
ROOT = Path(__file__).parents[1]
Request = dict[str, Any]


@dataclass(frozen=True)
class Asked:
    requests: list[Request]
    seconds: float
    first_answer: float
    """The time of day at which the terminal first showed the answer."""
    began: float


def counts_of(requests: list[Request]) -> dict[str, int]:
    counts = dict.fromkeys(KINDS, 0)
    for request in requests:
        view = VIEW_TOKENS * (request["cache_n"] < VIEW_TOKENS)
        crop = CROP_TOKENS * request["has_zoomed"]
        found = (view, crop, request["prompt_n"] - view - crop, request["predicted_n"])
        counts = {kind: counts[kind] + more for kind, more in zip(KINDS, found, strict=True)}
    return counts


def costs_from(alone: list[Request], text: Request) -> dict[str, float]:
    """Seconds a token, from requests that had the engine to themselves."""
    costs = {"text": text["prompt_ms"] / text["prompt_n"] / 1000}
    for kind in ("view", "crop"):
        request = next(request for request in alone if counts_of([request])[kind])
        counts = counts_of([request])
        costs[kind] = (request["prompt_ms"] / 1000 - counts["text"] * costs["text"]) / counts[kind]
    writing = [r["predicted_ms"] / r["predicted_n"] / 1000 for r in alone if r["predicted_n"] > 1]
    return costs | {"written": median(writing)}


class Bench:
    def __init__(self, folder: Path, model: Path) -> None:
        self._folder, self._model = folder, model
        draw_scene(1, width=5120).image.resize((5120, 5120)).save(folder / "scene.jpg")
        (server := folder / "llama-server").write_text(
            f'#!/bin/sh\ncd "{ROOT}" && exec "{sys.executable}" -m benchmarks.dictation "$@"\n'
        )
        server.chmod(0o755)

    def ask(self, home: str, question: str, *flags: str, looping_trace: int = 0) -> Asked:
        log = self._folder / "requests.jsonl"
        log.write_text("")
        variables = os.environ | {
            "PATH": f"{self._folder}{os.pathsep}{os.environ['PATH']}",
            "DICTATION_LOG": str(log),
            "DICTATION_LOOPS": str(looping_trace),
            "TTSP_HOME": str(self._folder / home),
        }
        command = [sys.executable, "-m", "ttsp", "ask", "scene.jpg", question, *flags]
        command += ["--model", str(self._model), "--preset", "quick"]
        began, pipe = time.time(), subprocess.PIPE
        with subprocess.Popen(
            command, cwd=self._folder, env=variables, stdout=pipe, stderr=subprocess.STDOUT
        ) as process:
            lines = [(time.time(), line.decode()) for line in process.stdout or []]
        assert process.returncode == 0, lines
        shown = next(moment for moment, line in lines if ANSWER in line)
        requests = list(map(json.loads, log.read_text().splitlines()))
        return Asked(requests, time.time() - began, shown, began)


def measure(folder: Path) -> Iterator[Figure]:
    bench = Bench(folder, write_random_model(folder / "model"))
    question, one_trace = "What colour is the sign?", ("--rounds", "1", "--width", "1")
    alone = bench.ask("alone", question, *one_trace)
    # After the same image, a long question is a stretch of text by itself.
    long = bench.ask("alone", "Look at the sign, and say its colour. " * 40, *one_trace)
    costs = costs_from(alone.requests, long.requests[0])

    def cost(requests: list[Request]) -> float:
        return sum(costs[kind] * count for kind, count in counts_of(requests).items())

    def described(requests: list[Request], seconds: float) -> str:
        counts = ", ".join(f"{count:,} {kind}" for kind, count in counts_of(requests).items())
        return f"{counts}; {seconds:.0f} s, or {seconds / alone.seconds:.2f} by the clock"

    def figure(name: str, requests: list[Request], seconds: float, most: float) -> Figure:
        ratio = cost(requests) / cost(alone.requests)
        return Figure(f"{name} ÷ one trace", ratio, described(requests, seconds), at_most=most)

    speeds = ", ".join(f"{1 / costs[kind]:.1f} {kind}" for kind in KINDS)
    print(f"One trace: {described(alone.requests, alone.seconds)}. Tokens a second: {speeds}.")
    agreed = bench.ask("agreed", question)
    before = [request for request in agreed.requests if request["began"] < agreed.first_answer - 1]
    yield figure("The first answer", before, agreed.first_answer - agreed.began, 1.1)
    yield figure("Traces that agree", agreed.requests, agreed.seconds, 1.7)
    again = bench.ask("agreed", "Which colour has the sign by the door?")
    yield figure("The next question", again.requests, again.seconds, 1.2)
    yield Figure("Its tokens of the first view", counts_of(again.requests)["view"], "", at_most=0)
    looped = bench.ask("looped", question, looping_trace=2)
    assert counts_of(looped.requests)["crop"] == 5 * CROP_TOKENS, "The looping turn must count."
    yield figure("One trace loops", looped.requests, looped.seconds, 2.1)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        sys.exit(print_table(measure(Path(scratch))))
