"""A checkpointed default question against its critical path, at one second a call."""

import time
from statistics import median

from ttsp import Result, Settings, ask
from ttsp.simulator.config import Config
from ttsp.simulator.scenes import draw_scene

from .figure import Figure
from .processes import simulator_process

LATENCY, REPEATS = 1.0, 3


def critical_path(result: Result) -> float:
    """Each round's longest trace, and the audits. The probe is ours, and so is overhead."""
    longest: dict[int, int] = {}
    for trace in result.traces:
        longest[trace["round"]] = max(longest.get(trace["round"], 0), len(trace["turns"]))
    return LATENCY * (sum(longest.values()) + len(result.ledgers))


def measure() -> list[Figure]:
    runs = []
    # With no second looks every trace has two turns at most: the shortest path, and so the
    # hardest case for a ratio.
    with simulator_process(Config(latency=LATENCY, hallucination=1)) as base_url:
        for seed in range(REPEATS):
            scene, start = draw_scene(seed), time.perf_counter()
            result = ask(scene.image, scene.question, scene.options, Settings(base_url=base_url))
            runs.append((time.perf_counter() - start, critical_path(result)))
    basis = "; ".join(f"{took:.1f} s, {path:.0f} s" for took, path in runs)
    ratio = median(took / path for took, path in runs)
    return [Figure("Question ÷ its critical path (simulator)", ratio, basis, at_most=1.15)]
