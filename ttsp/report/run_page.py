"""One run as one self-contained page."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ..answers.json_text import as_json
from ..lookups import crops_of
from ..media.images.store import ImageStore
from ..method.gate import score_of
from ..method.vote import count, weighted_ballots
from ..records import Box, Entry, FieldResult, Ledger, RunResult, Size, Trace
from ..results.annotate import answer_outline
from ..results.presenter import (
    CHECKS,
    EARLY_STOPS,
    describe_doubts,
    describe_first_look,
    describe_reading,
    describe_search,
    describe_verdict,
    evidence_of,
    evidence_title,
    headline,
    label_of,
    leading_votes,
    place_of,
)
from ..results.verdict import needs_review
from ..search.crops import FOUND
from .differences import disputed_passages
from .embedding import Embedded, crop_name, embed_pictures
from .page import render_page
from .plots import Plot, Point

PAGE_BYTES = 4_700_000
LEAST_PICTURE_BYTES = 500_000
MOST_PLOTTED_TOKENS = 400
CROWDED = 5  # Percent of the image within which two tags would cover each other.
SIGNS = {"confirmed": "✓", "conflict": "?", "answer": "★"}
RULES = {
    "confirm": "confirmed",
    "promote": "promoted",
    "retain": "retained",
    "demote": "demoted",
    "open": "opened",
    "carry": "still open",
    "cap": "dropped at the cap",
    "review": "changed in review",
    "unaudited": "not audited",
    "prior": "given beforehand",
}


@dataclass(frozen=True)
class Mark:
    """An outline on an image."""

    image: int
    box: Box
    tag: str
    kind: str
    trace: str | None = None


@dataclass(frozen=True)
class Round:
    number: int
    traces: list[Trace]
    marks: list[Mark]
    ledger: Ledger | None
    ledger_marks: list[Mark]

    @property
    def scores(self) -> list[float]:
        return [trace["score"] for trace in self.traces if trace["score"] is not None]

    @property
    def gate(self) -> float | None:
        """The lowest score that was retained."""
        return min((score_of(trace) for trace in self.traces if trace["retained"]), default=None)

    def place(self, score: float) -> float:
        low, high = min(self.scores), max(self.scores)
        return round(4 + 92 * (score - low) / (high - low), 2) if high > low else 50


def run_page(result: RunResult, store: ImageStore) -> str:
    pictures, evidence = result["images"], evidence_of(result)
    values = {
        "result": result,
        "heading": _heading(result),
        "headline": headline(result),
        "verdict": describe_verdict(result),
        "needs_review": needs_review(result),
        "describe_reading": describe_reading,
        "early_stop": EARLY_STOPS.get(result["stop_reason"] or ""),
        "first_look": describe_first_look(result),
        "search": describe_search(result),
        "search_marks": _look_marks(result),
        "doubts": describe_doubts(result),
        "evidence": evidence,
        "evidence_title": evidence_title(result),
        "evidence_marks": _field_marks(result)
        or _entry_marks(confirmed=evidence, answer=answer_outline(result)),
        "passages": disputed_passages(result),
        "votes": leading_votes(result),
        "fields": _doubtful_first(result),
        "checks": CHECKS,
        "as_json": as_json,
        "rounds": [_round(result, n) for n in sorted({t["round"] for t in result["traces"]})],
        "plots": {trace["id"]: _entropy_plot(trace, result) for trace in result["traces"]},
        "prior": next((ledger for ledger in result["ledgers"] if ledger["round"] == 0), None),
        "rules": RULES,
        "spell": lambda answer: label_of(answer, result),
        "winners": _winners(result),
        "place_of": place_of,
        "placed": placed,
        "standing": standing,
        "crop_name": crop_name,
    }
    empty = {f"image-{index}": Embedded("", (1, 1)) for index in range(len(pictures))}
    text_bytes = len(render_page("run", result["model"], pictures=empty, **values).encode())
    embedded = embed_pictures(result, store, max(LEAST_PICTURE_BYTES, PAGE_BYTES - text_bytes))
    return render_page("run", result["model"], pictures=embedded, **values)


def _heading(result: RunResult) -> str:
    """Every file of a batch has the same question, so with a schema the file comes first."""
    files = dict.fromkeys(picture["file"] for picture in result["images"] if "file" in picture)
    if "answer_schema" in result and files:
        return f"{', '.join(files)}: {result['question']}".removesuffix(": ")
    return result["question"]


def _field_marks(result: RunResult) -> list[Mark]:
    """They show no label, which would cover the next row of a table."""
    marks = []
    for _, name, field in _doubtful_first(result):
        if field["box"]:
            kind = "field conflict" if name in result["doubts"] else "field confirmed"
            marks.append(Mark(field["image"] or 0, field["box"], name, kind))
    return marks


def _doubtful_first(result: RunResult) -> list[tuple[int, str, FieldResult]]:
    """Each field of a schema with the number of its crop, and its name."""
    fields = result.get("fields", {}) if "answer_schema" in result else {}
    numbered = [(number, name, field) for number, (name, field) in enumerate(fields.items())]
    return sorted(numbered, key=lambda one: one[1] not in result["doubts"])


def _winners(result: RunResult) -> set[str]:
    """The traces that agree with the answer. Those that the gate withheld join with no weight."""
    if result["answer"] is None:
        return set()
    ballots = weighted_ballots(result["traces"], float(result["settings"]["vote_temperature"]))
    withheld = [(trace, 0.0) for trace in result["traces"] if not trace["retained"]]
    return {trace["id"] for trace in count(ballots + withheld).candidates[0].backers}


def standing(trace: Trace) -> str:
    if trace["status"] != "answered":
        return trace["status"].replace("_", " ")
    if trace["score"] is None:
        return "not yet gated"
    return "retained" if trace["retained"] else "withheld"


def _round(result: RunResult, number: int) -> Round:
    traces = [trace for trace in result["traces"] if trace["round"] == number]
    marks: list[Mark] = []
    for trace in traces:
        kind = f"{trace['pool']} {'retained' if trace['retained'] else 'withheld'}"
        tag, crops = trace["id"].partition("t")[2], crops_of(trace["turns"])
        marks += [Mark(crop["image"], crop["box"], tag, kind, trace["id"]) for crop in crops]
    ledger = next((ledger for ledger in result["ledgers"] if ledger["round"] == number), None)
    tiers = {"confirmed": ledger["confirmed"], "conflict": ledger["conflicts"]} if ledger else {}
    return Round(number, traces, marks, ledger, _entry_marks(**tiers))


def _look_marks(result: RunResult) -> list[Mark]:
    marks = []
    for look in result.get("looks", []):
        kind = "fresh retained" if look["promise"] >= FOUND else "faint withheld"
        tag = str(look.get("count", f"{look['promise']:.0%}"))
        marks.append(Mark(0, look["box"], tag, kind))
    return marks


def _entry_marks(**tiers: list[Entry]) -> list[Mark]:
    marks = []
    for kind, entries in tiers.items():
        for entry in entries:
            if entry["box"]:
                sign = "" if entry["rule"] == "unaudited" else SIGNS[kind]
                tag = f"{sign} {entry['id']}".strip()
                marks.append(Mark(entry["image"], entry["box"], tag, kind))
    return marks


def placed(marks: list[Mark], image: int, size: Size) -> Iterator[tuple[Mark, list[float], int]]:
    """An image's marks, each with its place in percent, and how many earlier tags are near it."""
    corners: list[tuple[float, float]] = []
    for mark in (mark for mark in marks if mark.image == image):
        left, top, right, bottom = (round(100 * n / size[i % 2], 4) for i, n in enumerate(mark.box))
        near = sum(math.dist(corner, (left, top)) < CROWDED for corner in corners)
        yield mark, [left, top, round(right - left, 4), round(bottom - top, 4)], near
        corners.append((left, top))


def _entropy_plot(trace: Trace, result: RunResult) -> Plot:
    turns = [turn["tokens"]["entropies"] for turn in trace["turns"]]
    ranked = sorted((entropy for turn in turns for entropy in turn), reverse=True)
    stride, start = max(1, math.ceil(len(ranked) / MOST_PLOTTED_TOKENS)), 1
    series: dict[str, list[Point]] = {}
    for number, turn in enumerate(turns, 1):
        # The peak of each stretch, because the peaks are what the score counts.
        peaks = [(start + at, max(turn[at : at + stride])) for at in range(0, len(turn), stride)]
        series[f"turn {number}"], start = list(peaks), start + len(turn)
    critical = result["settings"]["critical_tokens"]
    rule = ("scored above this", ranked[critical - 1]) if len(ranked) > critical else None
    labels = ("token", "entropy (nats)")
    return Plot("Entropy along the tokens", labels, series, markers=False, height=170, rule=rule)
