"""How soon a command says something, against importing LangGraph and the OpenAI SDK."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from ttsp import Settings, ask
from ttsp.simulator.config import Config
from ttsp.simulator.scenes import draw_scene

from .figure import Figure, sized
from .processes import TTSP, simulator_process

REPEATS = sized(7, 1)


def seconds_to(command: list[object], first_line: bool = False) -> float:
    start = time.perf_counter()
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(list(map(str, command)), **streams) as process:
        process.stderr.readline() if first_line else process.wait()
        seconds = time.perf_counter() - start
        process.stderr.read()
    assert process.returncode == 0
    return seconds


def measure(folder: Path) -> Iterator[Figure]:
    draw_scene(1).image.save(image := folder / "startup.png")
    passes = []
    with simulator_process(Config()) as base_url:
        for _ in range(REPEATS):
            run = ask(image, "What?", settings=Settings(base_url=base_url, rounds=1, width=1))
            asking = [TTSP, "ask", image, "What?", "--base-url", base_url, "--rounds", 1]
            passes.append(
                [
                    seconds_to([sys.executable, "-c", "import langgraph.graph, openai"]),
                    seconds_to([TTSP, "runs"]),
                    seconds_to([TTSP, "runs", "--delete", run.run_id]),
                    seconds_to(asking, first_line=True),
                ]
            )
    imports, *ours = map(median, zip(*passes, strict=True))
    for name, seconds in zip(
        ("Listing runs", "Deleting a run", "The first line of `ask`"), ours, strict=True
    ):
        basis = f"{seconds:.2f} s, {imports:.2f} s"
        yield Figure(f"{name} ÷ the imports", seconds / imports, basis, at_most=1 / 3)
