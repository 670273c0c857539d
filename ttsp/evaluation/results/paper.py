"""The accuracies that the paper reports, to stand beside ours. None of them was measured here."""

import csv
from functools import cache
from pathlib import Path

from ...settings import RunSettings
from ..data.formats.row import column_name

PAPERS_SETTINGS = (
    "rounds",
    "width",
    "fresh_ratio",
    "gate_ratio",
    "vote_temperature",
    "adaptive",
    "use_ledger",
    "top_logprobs",
    "view_tokens",
    "abstain_below",
)


def paper_figure(
    benchmark: str | None, model: str | None, method: str, category: str, settings: RunSettings
) -> float | None:
    """The paper's figure, if it has one for this benchmark, backbone and budget."""
    defaults = RunSettings()
    if any(getattr(settings, name) != getattr(defaults, name) for name in PAPERS_SETTINGS):
        return None
    if method.startswith("ttsp") and settings.signal != defaults.signal:
        method = f"{method}/{settings.signal}"
    for row in _rows():
        same_model = column_name(row["model"]) in column_name(model)
        if row["benchmark"] == benchmark and row["method"] == method and same_model:
            figures = dict(pair.split("=") for pair in row["figures"].split(";"))
            return float(figures[category]) if category in figures else None
    return None


@cache
def _rows() -> list[dict[str, str]]:
    with Path(__file__).with_name("paper_figures.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
