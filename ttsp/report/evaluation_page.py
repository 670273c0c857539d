"""An evaluation as one page of tables and plots."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .page import render_page
from .plots import Plot, Point, plot

Record = dict[str, Any]
SCORE_BINS = 20


@dataclass(frozen=True)
class Disagreement:
    id: str
    question: str
    truth: str | None
    answers: list[tuple[str | None, bool | None]]
    """TTSP's, then SC's, each with whether it is right."""
    link: str


def evaluation_page(
    summary: Record,
    caption: str,
    tables: Sequence[object],
    variant: str,
    trace_scores: dict[str, list[float]],
    disagreements: list[Disagreement] | None,
) -> str:
    """`variant` is the point of a sweep that the scores and disagreements are from.

    `disagreements` is None if TTSP and SC have finished no question in common.
    """
    at = f", at {variant}" if variant else ""
    lines = [line for line in summary["results"] if line["is_overall"]]
    plots = [
        _cost(lines),
        _selective(lines),
        _grounding(lines),
        _distributions(trace_scores, at),
        *_sweeps(lines),
    ]
    return render_page(
        "evaluation",
        summary["model"],
        caption=caption,
        at=at,
        tables=tables,
        plots=list(filter(None, plots)),
        disagreements=disagreements,
    )


def _name(line: Record) -> str:
    return f"{line['method']} {line['variant']}".strip()


def _styles(lines: list[Record]) -> dict[str, int]:
    return {name: n for n, name in enumerate(dict.fromkeys(line["method"] for line in lines))}


def _cost(lines: list[Record]) -> Plot | None:
    series: dict[str, list[Point]] = {}
    for line in lines:
        if line["accuracy"] is not None and line["generated_tokens"] is not None:
            series.setdefault(line["method"], []).append(
                (line["prompt_tokens"] + line["generated_tokens"], line["accuracy"])
            )
    labels = ("tokens read and written per question", "accuracy (%)")
    return plot("Accuracy against tokens", labels, series, lines=False, styles=_styles(lines))


def _selective(lines: list[Record]) -> Plot | None:
    line = next((line for line in lines if line["method"] == "ttsp"), lines[0]) if lines else {}
    points = line.get("by_confidence") or line.get("selective", [])
    series = {
        name: [(point["answered"], point[key]) for point in points]
        for name, key in (("accuracy", "accuracy"), ("lower 95% bound", "accuracy_low"))
    }
    title = f"Accuracy of {_name(line) if line else ''} as it abstains"
    return plot(title, ("questions answered (%)", "accuracy (%)"), series)


def _grounding(lines: list[Record]) -> Plot | None:
    # Methods that share their traces share one line.
    curves: dict[tuple[Point, ...], list[str]] = {}
    for line in lines:
        curve = tuple((r["round"], r["miou"]) for r in line["rounds"] if r["miou"] is not None)
        curves.setdefault(curve, []).append(_name(line))
    series = {", ".join(names): list(curve) for curve, names in curves.items()}
    order = list(map(_name, lines))
    styles = {", ".join(names): order.index(names[0]) for names in curves.values()}
    return plot("Grounding by round", ("round", "mIoU (%)"), series, styles=styles)


def _distributions(scores: dict[str, list[float]], at: str) -> Plot | None:
    edges = np.histogram_bin_edges([s for part in scores.values() for s in part], SCORE_BINS)
    series: dict[str, list[Point]] = {}
    for name, part in scores.items():
        if part:
            shares = 100 * np.histogram(part, edges)[0] / len(part)
            steps = zip(np.repeat(edges, 2), [0, *np.repeat(shares, 2), 0], strict=True)
            series[f"{name} ({len(part)})"] = [(float(x), float(y)) for x, y in steps]
    labels = ("score", "traces (%)")
    return plot(f"Scores of TTSP's right and wrong traces{at}", labels, series, markers=False)


def _sweeps(lines: list[Record]) -> list[Plot | None]:
    sweeps: dict[str, dict[str, list[Point]]] = {}
    for line in lines:
        setting, _, value = line["variant"].partition("=")
        if value[:1].isdigit() and line["accuracy"] is not None:
            points = sweeps.setdefault(setting, {}).setdefault(line["method"], [])
            points.append((float(value), line["accuracy"]))
            points.sort()
    return [
        plot(f"Sweep of {name}", (name, "accuracy (%)"), series, styles=_styles(lines))
        for name, series in sweeps.items()
    ]
