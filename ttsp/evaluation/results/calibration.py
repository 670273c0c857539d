"""How well the confidence tells right from wrong, and the threshold that keeps to an error."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...answers.base import FloatArray
from .log import asked_in
from .outcome import Outcome

CERTAINTY = 0.9
THRESHOLDS = [step / 100 for step in range(100, -1, -1)]
RESAMPLES, RESAMPLES_AT_ONCE = 2000, 100
Marked = Sequence[tuple[float, bool]]
"""Each answer's score, and whether it is right."""


def trust(outcomes: list[Outcome], least: float, max_error: float | None) -> dict[str, Any]:
    """For a line of the summary. Copies of one question count once, as they are no new evidence."""
    rated = [one for one in outcomes if one.confidence is not None and one.correct is not None]
    rated = list({one.example["group"]: one for one in reversed(rated)}.values())
    rated = list({asked_in(one.example): one for one in rated}.values())
    if not rated:
        return {}
    figures: dict[str, Any] = {}
    for name, score in (("auroc", "confidence"), ("share_auroc", "share")):
        marked = [(getattr(one, score) or 0.0, bool(one.correct)) for one in rated]
        figures[name], figures[f"{name}_interval"] = auroc(marked)
    figures["trusted"], figures["trusted_wrong"] = _trusted(_clear(rated), least)
    if max_error is not None:
        figures["calibration"] = _certify(rated, max_error) | {"questions": len(rated)}
    return figures


def _clear(rated: list[Outcome]) -> Marked:
    """The answers that a threshold can let through."""
    clear = [one for one in rated if one.answer is not None and not one.has_doubts]
    return [(one.confidence or 0.0, bool(one.correct)) for one in clear]


def _certify(rated: list[Outcome], max_error: float) -> dict[str, Any]:
    """Labels of doubted answers are no random sample. They may raise a threshold but prove none."""
    of_all = calibrate(_clear(rated), max_error)
    sampled = [one for one in rated if not one.example.get("doubted")]
    if len(sampled) == len(rated):
        return of_all
    proven = calibrate(_clear(sampled), max_error)
    if proven["min_confidence"] is None:
        return proven | {"doubted": len(rated) - len(sampled)}
    if of_all["min_confidence"] is None or of_all["min_confidence"] >= proven["min_confidence"]:
        return of_all
    trusted, wrong = _trusted(_clear(rated), proven["min_confidence"])
    return proven | {"trusted": trusted, "wrong": wrong}


def auroc(marked: Marked) -> tuple[float | None, list[float] | None]:
    """The chance that a right answer scores above a wrong one, with a bootstrapped 95% interval."""
    right, wrong = (np.array([s for s, mark in marked if mark == kind]) for kind in (True, False))
    if not (right.size and wrong.size):
        return None, None

    wrong.sort()
    below, not_above = np.searchsorted(wrong, right), np.searchsorted(wrong, right, "right")
    draw = np.random.default_rng(0).multinomial

    def resampled() -> FloatArray:
        """Each row counts how often a resample has drawn each answer."""
        rights, wrongs = (draw(n, [1 / n] * n, RESAMPLES_AT_ONCE) for n in (right.size, wrong.size))
        so_far = np.pad(wrongs.cumsum(axis=1), [(0, 0), (1, 0)])
        wins = (rights * (so_far[:, below] + so_far[:, not_above])).sum(axis=1)
        return np.asarray(wins / 2 / right.size / wrong.size)

    again = [resampled() for _ in range(RESAMPLES // RESAMPLES_AT_ONCE)]
    chance = float((below + not_above).mean() / 2 / wrong.size)
    return chance, np.quantile(again, [0.025, 0.975]).tolist()


def calibrate(marked: Marked, max_error: float) -> dict[str, Any]:
    """Learn-then-Test in a fixed sequence: lower the threshold until a binomial test fails.

    Stopping at the first failure is the correction for trying many thresholds. The sequence begins
    where a tenth of the answers is trusted, and enough of them for a test to pass at all.
    """
    needed = answers_needed(0, max_error)
    found: dict[str, Any] = {"max_error": max_error, "min_confidence": None}
    for threshold in THRESHOLDS:
        trusted, wrong = _trusted(marked, threshold)
        if trusted < max(needed, len(marked) // 10) and threshold:
            continue
        if _chance_of_so_few(wrong, trusted, max_error) > 1 - CERTAINTY:
            failed = {"trusted": trusted, "wrong": wrong, "needs": answers_needed(wrong, max_error)}
            return failed | found
        found |= {"min_confidence": threshold, "trusted": trusted, "wrong": wrong}
    return found


def answers_needed(wrong: int, max_error: float) -> int:
    """The fewest trusted answers among which so many wrong ones still prove the error."""
    trusted = max(1, int(wrong / max_error))
    while _chance_of_so_few(wrong, trusted, max_error) > 1 - CERTAINTY:
        trusted += 1
    return trusted


def describe_calibration(found: dict[str, Any]) -> str:
    promise = f"the error of trusted answers within {found['max_error']:.1%}"
    if found["min_confidence"] is None and "doubted" in found:
        return (
            f"no --min-confidence is shown to keep {promise}. Of the {found['questions']} labels, "
            f"{found['doubted']} exist only because an answer was doubted, so they are no random "
            f"sample and prove nothing. The others give {found['trusted']} answers, and it takes "
            f"{found['needs']}. Review a random share of all answers with a min_confidence of 1."
        )
    if found["min_confidence"] is None:
        return (
            f"no --min-confidence is shown to keep {promise}. Of the {found['trusted']} surest "
            f"answers {found['wrong']} are wrong, and with so many wrong it takes "
            f"{found['needs']}. Label more questions, or allow more error."
        )
    return (
        f"--min-confidence {found['min_confidence']:g} keeps {promise}, at {CERTAINTY:.0%} "
        f"certainty. It answers {found['trusted']} of {found['questions']} questions, of which "
        f"{found['wrong']} are wrong."
    )


def _trusted(marked: Marked, threshold: float) -> tuple[int, int]:
    """How many are trusted, and how many of those are wrong."""
    marks = [is_right for score, is_right in marked if score >= threshold]
    return len(marks), marks.count(False)


def _chance_of_so_few(wrong: int, trusted: int, error: float) -> float:
    """P(X ≤ wrong) for X ~ Binomial(trusted, error). Logarithms keep large counts finite."""

    def log_chance(k: int) -> float:
        ways = math.lgamma(trusted + 1) - math.lgamma(k + 1) - math.lgamma(trusted - k + 1)
        return ways + k * math.log(error) + (trusted - k) * math.log1p(-error)

    return math.fsum(math.exp(log_chance(k)) for k in range(min(wrong, trusted) + 1))
