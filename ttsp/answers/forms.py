"""Choosing the form: of one reply when it is read, and of many when they vote."""

import math
from dataclasses import dataclass, replace

from ..records import FormName, Reading, Trace
from . import absence, lists, objects, places, short, text
from .base import Asked, Ballot, Candidate, Form
from .options import typed_options

FORMS: dict[FormName, Form] = {
    "short": short,
    "text": text,
    "list": lists,
    "object": objects,
    "point": places,
    "box": places,
}
# By what the question seems to ask for: the forms to try on a reply, the most particular first.
_TRIED: dict[FormName, tuple[Form, ...]] = {
    "short": (places, objects, lists, text, short),
    "text": (text, short),
    "list": (objects, lists, text, short),
    "object": (objects, text, short),
    "point": (places, text, short),
    "box": (places, objects, text, short),
}
# By the form of a vote: the forms of the answers that can be taken as one of it.
_TAKEN_AS: dict[FormName, set[FormName]] = {
    "text": set(FORMS),
    "list": {"list", "text", "short"},
    "object": {"object"},
    "point": {"point", "box"},
    "box": {"point", "box"},
}
LEAST_WEIGHT_OF_A_FORM = 0.25


@dataclass(frozen=True)
class Vote:
    form: FormName
    candidates: list[Candidate]
    """The winner first."""
    margin: float
    """The share of the weight that would have to be added to overturn the winner."""

    @property
    def shares(self) -> dict[str, float]:
        shares: dict[str, float] = {}
        for candidate in self.candidates:
            answer = candidate.answer
            if answer in shares and candidate.image is not None:
                answer += f" of image {candidate.image}"
            shares[answer] = shares.get(answer, 0) + candidate.share
        return shares


def read_reply(reply: str, asked: Asked) -> Reading | None:
    """a(τ), in the form that the question and the reply give it."""
    if asked.options or (asked.form == "short" and typed_options(asked.question)):
        return short.read(reply, asked)
    if absent := absence.read(reply, asked):
        return absent
    tried = [FORMS[asked.form]] if asked.is_binding else _TRIED[asked.form]
    return next(filter(None, (form.read(reply, asked) for form in tried)), None)


def pool(ballots: list[Ballot]) -> Vote:
    """Answers that do not fit the leading form, such as "not found", stand as short ones."""
    if not ballots:
        return Vote("short", [], 0.0)
    name = _leading_form(ballots)
    fitting = [ballot for ballot in ballots if _fits(name, ballot[0])]
    unfitting = [ballot for ballot in ballots if not _fits(name, ballot[0])]
    whole = _weight(ballots) or 1.0
    winner, *rivals = _pooled_part(FORMS[name], fitting, whole)
    others = _pooled_part(short, unfitting, whole)
    # Long texts seldom agree to the word, but each of them is a vote that the text can be read.
    to_beat = _weight(fitting) / whole if name == "text" else winner.share
    if others and others[0].share > to_beat:
        name, winner, rivals, others = "short", others[0], [winner, *rivals], others[1:]
    rivals = sorted(rivals + others, key=lambda rival: -rival.share)
    if name == "short":
        margin = winner.share - (rivals[0].share if rivals else 0)
    else:  # Its rivals might yet combine.
        backers = set(map(id, winner.backers))
        margin = 2 * _weight([b for b in ballots if id(b[0]) in backers]) / whole - 1
    if name in ("point", "box"):
        name = winner.backers[0]["form"]
    return Vote(name, [winner, *rivals], margin)


def support(traces: list[Trace]) -> list[float]:
    """For each trace, the share of them all that agrees with it."""
    if not traces:
        return []
    name = _leading_form([(trace, 1.0) for trace in traces])
    shares: dict[int, float] = {}
    for judge, fits in ((FORMS[name], True), (short, False)):
        if part := [trace for trace in traces if _fits(name, trace) == fits]:
            shares |= dict(zip(map(id, part), judge.agreement(part).sum(axis=1), strict=True))
    return [float(shares[id(trace)]) / len(traces) for trace in traces]


def _fits(name: FormName, trace: Trace) -> bool:
    if name == "short":
        return True
    return trace.get("form", "short") in _TAKEN_AS[name] and not absence.declines(trace)


def _weight(ballots: list[Ballot]) -> float:
    return math.fsum(weight for _, weight in ballots)


def _leading_form(ballots: list[Ballot]) -> FormName:
    """A short answer is also a text and a list, so a longer form needs no majority."""
    by_form: dict[FormName, list[Ballot]] = {name: [] for name in FORMS}
    for ballot in ballots:
        by_form[ballot[0].get("form", "short")].append(ballot)
    brief, whole = by_form.pop("short"), _weight(ballots)
    name = max(by_form, key=lambda form: (_weight(by_form[form]), len(by_form[form])))
    if not by_form[name] or _weight(by_form[name]) < LEAST_WEIGHT_OF_A_FORM * whole:
        return "short"
    return "short" if brief and short.pool(brief)[0].share > whole / 2 else name


def _pooled_part(form: Form, ballots: list[Ballot], whole: float) -> list[Candidate]:
    if not ballots:
        return []
    if form is short:  # Its shares are plain sums, which one division keeps exact.
        return [replace(c, share=c.share / whole) for c in short.pool(ballots)]
    weight = _weight(ballots)
    scaled = [(trace, own / (weight or 1.0)) for trace, own in ballots]
    return [replace(c, share=min(1.0, c.share) * weight / whole) for c in form.pool(scaled)]
