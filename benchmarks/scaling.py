"""Many questions against few, at the same concurrency."""

from pathlib import Path

from scripts.pocket.scenes import write_data_set
from ttsp.simulator.config import Config
from ttsp.simulator.scenes import write_scenes

from .figure import Figure, sized
from .processes import evaluate, simulator_process

CONCURRENCY = 5
TOLERANCE = 1.15


def measure(base_url: str, folder: Path) -> list[Figure]:
    data = write_data_set(folder / "scenes", sized(100, 2))
    flags = ("--concurrency", CONCURRENCY, "--rounds", sized(4, 1))
    few, many = (
        evaluate(data, folder / f"out{n}", base_url, "--limit", n, *flags)
        for n in sized((10, 100), (1, 2))
    )
    return [
        Figure(
            "Time a question, of 100 ÷ of 10",
            many.seconds / few.seconds / 10,
            f"{many.seconds:.0f} s, {few.seconds:.0f} s in all",
            at_most=TOLERANCE,
        ),
        Figure(
            "Peak memory, 100 questions ÷ 10",
            many.peak_megabytes / few.peak_megabytes,
            f"{many.peak_megabytes:.0f} MB, {few.peak_megabytes:.0f} MB",
            at_most=TOLERANCE,
        ),
    ]


def measure_flatness(folder: Path) -> list[Figure]:
    """A thousand questions on the simulator, against the first hundred of them."""
    data = write_scenes(folder, sized(1000, 2), width=384)
    with simulator_process(Config()) as base_url:
        few, many = (
            evaluate(data, folder / f"flat{n}", base_url, "--limit", n, "--rounds", 2, "--width", 4)
            for n in sized((100, 1000), (1, 2))
        )
    basis = f"{many.peak_megabytes:.0f} MB, {few.peak_megabytes:.0f} MB"
    growth = many.peak_megabytes / few.peak_megabytes
    return [Figure("Peak memory, 1,000 questions ÷ 100 (simulator)", growth, basis, at_most=1.05)]
