"""Shortening, numbering and decoding plain text."""

from collections.abc import Iterable
from itertools import groupby


def excerpt(text: str, length: int) -> str:
    """On one line, and no longer than `length`."""
    line = " ".join(text.split())
    return line if len(line) <= length else line[: length - 3] + "..."


def as_ranges(numbers: Iterable[int]) -> str:
    """As `--pages` takes them: 1,4-6."""
    runs = groupby(enumerate(sorted(set(numbers))), key=lambda one: one[1] - one[0])
    spans = [[number for _, number in run] for _, run in runs]
    return ",".join(f"{span[0]}-{span[-1]}" if span[1:] else str(span[0]) for span in spans)
