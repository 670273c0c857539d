"""100 questions against 10, at the same concurrency."""

from pathlib import Path

from scripts.pocket.scenes import write_data_set

from .figure import Figure
from .processes import evaluate

CONCURRENCY = 5
TOLERANCE = 1.15


def measure(base_url: str, folder: Path) -> list[Figure]:
    data = write_data_set(folder / "scenes", 100)
    few, many = (
        evaluate(data, folder / f"out{n}", base_url, "--limit", n, "--concurrency", CONCURRENCY)
        for n in (10, 100)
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
