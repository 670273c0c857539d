"""Accuracy and its uncertainty, in percent. Copies of one question count as one."""

import math
from collections import defaultdict
from collections.abc import Iterable
from statistics import NormalDist, fmean, stdev
from typing import Any

from ..data.benchmarks import Benchmark
from .outcome import Outcome

Z = NormalDist().inv_cdf(0.975)
THRESHOLDS = (0.0, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


def question_scores(outcomes: list[Outcome], benchmark: Benchmark) -> dict[str, float]:
    """MMBench's circular rule needs every copy right. Otherwise the copies are averaged."""
    marks = _grouped((o.example["group"], o.correct) for o in outcomes)
    return {
        group: min(copies) if benchmark.copies == "circular" else fmean(copies)
        for group, copies in marks.items()
    }


def accuracy(outcomes: list[Outcome], benchmark: Benchmark) -> float | None:
    """HR-Bench's rule is the mean of its rotations' accuracies."""
    if benchmark.copies == "rotations":
        rotations = _grouped((o.example["rotation"], o.correct) for o in outcomes)
        parts = list(map(fmean, rotations.values()))
    else:
        parts = list(question_scores(outcomes, benchmark).values())
    return 100 * fmean(parts) if parts else None


def wilson_interval(percent: float, count: int) -> list[float]:
    """The 95% interval."""
    share, weight = percent / 100, Z**2 / count
    centre = (share + weight / 2) / (1 + weight)
    half = Z * math.sqrt(share * (1 - share) / count + weight / (4 * count)) / (1 + weight)
    return [100 * max(0.0, centre - half), 100 * min(1.0, centre + half)]


def trusted_accuracy(outcomes: list[Outcome]) -> list[dict[str, float]]:
    """What `--min-confidence` would trust at each threshold. A baseline has no confidence."""

    def confidence(one: Outcome) -> float | None:
        return None if one.has_doubts or one.answer is None else one.confidence

    scored = [o for o in outcomes if o.correct is not None]
    return _by_threshold([(o.example["group"], confidence(o), o.correct) for o in scored])


def selective_accuracy(outcomes: list[Outcome]) -> list[dict[str, float]]:
    """What `--abstain-below` would give at each threshold, as long as anything is answered."""
    scored = [o for o in outcomes if o.correct is not None]
    return _by_threshold([(o.example["group"], o.share, o.leader_is_right) for o in scored])


def selective_field_accuracy(outcomes: list[Outcome]) -> list[dict[str, float]]:
    """The same for the fields of objects, each of which abstains for itself."""
    return _by_threshold([(o.example["group"], *field) for o in outcomes for field in o.fields])


def _by_threshold(marks: list[tuple[str, float | None, bool | None]]) -> list[dict[str, float]]:
    """Each mark has its question, its share and whether it is right. Only questions are apart."""
    points = []
    for threshold in THRESHOLDS:
        kept = [
            (group, bool(is_right))
            for group, share, is_right in marks
            if share is not None and round(share, 9) >= threshold
        ]
        if kept:
            percent = 100 * fmean(is_right for _, is_right in kept)
            points.append(
                {
                    "threshold": threshold,
                    "answered": 100 * len(kept) / len(marks),
                    "accuracy": percent,
                    "accuracy_low": wilson_interval(percent, len(dict(kept)))[0],
                }
            )
    return points


def mean_measures(outcomes: list[Outcome]) -> list[dict[str, Any]]:
    """The mean of each measure, over the questions of its form."""
    values = defaultdict(list)
    for outcome in outcomes:
        if outcome.measure:
            values[outcome.measure.name].append(outcome.measure.value)
    return [
        {"name": name, "questions": len(own), "mean": 100 * fmean(own)}
        for name, own in sorted(values.items())
    ]


def paired_difference(
    scores: dict[str, float], reference: dict[str, float]
) -> tuple[float | None, list[float] | None]:
    """The mean difference over the same questions, and its 95% normal interval."""
    gaps = [100 * (scores[group] - reference[group]) for group in scores if group in reference]
    if len(gaps) < 2:
        return next(iter(gaps), None), None
    mean, half = fmean(gaps), Z * stdev(gaps) / math.sqrt(len(gaps))
    return mean, [max(-100.0, mean - half), min(100.0, mean + half)]


def _grouped(marks: Iterable[tuple[str, bool | None]]) -> dict[str, list[float]]:
    groups = defaultdict(list)
    for key, correct in marks:
        if correct is not None:
            groups[key].append(float(correct))
    return groups
