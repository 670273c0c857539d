"""Laying out small plots, which `plot.jinja` draws as SVG so that they follow the page's theme."""

import math
from dataclasses import dataclass
from itertools import chain

Point = tuple[float, float]
WIDTH, LEFT, RIGHT, TOP, BOTTOM = 440, 48, 16, 12, 40


@dataclass(frozen=True)
class Axis:
    label: str
    ticks: list[float]
    start: float
    end: float

    def at(self, value: float) -> float:
        share = (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return round(self.start + share * (self.end - self.start), 1)


@dataclass
class Plot:
    """Empty series are left out. A plot without any has no axes, and is not drawn."""

    title: str
    labels: tuple[str, str]
    series: dict[str, list[Point]]
    lines: bool = True
    markers: bool = True
    height: int = 260
    rule: tuple[str, float] | None = None
    """A labelled horizontal line."""
    styles: dict[str, int] | None = None
    """It numbers the series, so that one looks the same in every plot of a page."""

    def __post_init__(self) -> None:
        self.series = {name: points for name, points in self.series.items() if points}
        self.styles = self.styles or {name: index for index, name in enumerate(self.series)}
        if self.series:
            xs, ys = zip(*chain.from_iterable(self.series.values()), strict=True)
            self.x = Axis(self.labels[0], round_ticks(xs), LEFT, WIDTH - RIGHT)
            self.y = Axis(self.labels[1], round_ticks(ys), self.height - BOTTOM, TOP)


def round_ticks(values: tuple[float, ...]) -> list[float]:
    """A few ticks at 1, 2 or 5 times a power of ten, which enclose the values."""
    low, high = min(values), max(values)
    span = high - low if high - low > 1e-9 else abs(high) / 10 or 1
    power = 10 ** math.floor(math.log10(span / 5))
    step = next(size * power for size in (1, 2, 5, 10) if size * power >= span / 5)
    if all(float(value).is_integer() for value in values):
        step = max(step, 1)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    return [round(index * step, 12) for index in range(first - (first == last), last + 1)]
