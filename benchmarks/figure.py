"""A measured figure beside its target."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from typing import TypeVar

IS_TINY = bool(os.environ.get("TTSP_BENCHMARK_TINY"))
"""CI runs each benchmark so, only to see that it still works. No target then holds."""
Size = TypeVar("Size")


def sized(full: Size, tiny: Size) -> Size:
    return tiny if IS_TINY else full


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    basis: str
    at_least: float = -inf
    at_most: float = inf

    @property
    def met(self) -> bool:
        return self.at_least <= self.value <= self.at_most


def print_table(figures: Iterable[Figure]) -> int:
    """Print Markdown rows as they are measured, and return 1 if a target was missed."""
    print("| Measure | Target | Measured | From |\n|---|---|---|---|")
    missed = False
    for figure in figures:
        target = f"≥ {figure.at_least:g}" if figure.at_least > -inf else f"≤ {figure.at_most:.4g}"
        verdict = "" if figure.met else " (missed)"
        print(
            f"| {figure.name} | {target} | {figure.value:.3f}{verdict} | {figure.basis} |",
            flush=True,
        )
        missed |= not figure.met
    return int(missed and not IS_TINY)
