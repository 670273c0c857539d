"""A result in words, for the terminal, the report and other programs alike."""

from itertools import product
from typing import Any

from ..answers.json_text import as_json
from ..answers.options import options_of, spell_out
from ..method.vote import winners_share
from ..records import Entry, FieldResult, Ledger, Run, RunResult, SearchPlan, Trace
from ..text import as_ranges, counted, excerpt
from .caveats import warning_codes
from .verdict import cannot_tell, least_confidence, needs_review, stored_confidence

LONGEST_LABEL, MOST_LABELS, MOST_RIVALS = 80, 8, 3
SEEN_BY_SOME = "only some traces saw it"
FIELDS_TITLE = "Fields (? marks those to check):"
CHECKS = {True: "found on the page", False: "not found on the page", None: ""}
EARLY_STOPS = {
    "decided": "the remaining rounds could not change the winner",
    "settled": "the vote was settled and no conflict was open",
    "exhausted": "the model had nothing new to look at",
}
STOPS = EARLY_STOPS | {
    "budget": "the last round is done",
    "time": "the time limit has come",
    "tokens": "the token limit has come",
}
SHOWN_BECAUSE = {
    "named": "named in the question",
    "match": "the best matches for its words",
    "opening": "the first of the rest",
    "scan": "small, having no text layer",
}


def describe_first_look(run: Run) -> str:
    """Nothing, if every page was shown at a readable size."""
    shown, parts = run["first_look"]["shown"] if "first_look" in run else [], []
    files = dict.fromkeys(one.get("file") for one in shown)
    for file, (why, reason) in product(files, SHOWN_BECAUSE.items()):
        if pages := [one["page"] for one in shown if (one.get("file"), one["why"]) == (file, why)]:
            of_file = f" of {file}" if file and len(files) > 1 else ""
            parts.append(f"{as_ranges(pages)}{of_file} ({reason})")
    return f"Pages shown first, of {len(run['images']):,}: {'; '.join(parts)}." if parts else ""


def describe_plan(plan: SearchPlan) -> str:
    things = " and ".join(map(as_json, plan.get("things", []))) or "what the question is about"
    if plan.get("kind") == "whole":
        return "The traces see the whole picture."
    return f"The search {'counts' if plan.get('kind') == 'count' else 'looks for'} {things}."


def describe_search(result: RunResult) -> str:
    if not (looks := result.get("looks")):
        return ""
    crops = counted(len({tuple(look["box"]) for look in looks}), "crop")
    return f"{describe_plan(result['search'])} It asked the model about {crops}."


def headline(result: RunResult) -> str:
    if result["answer"] is None:
        return result["reason"] or "No answer."
    if (place := result.get("place")) and ("page" in place or len(result["images"]) > 1):
        page = f"page {place['page']}" if "page" in place else f"image {place['image']}"
        called = place.get("name") or place.get("file")
        return f"{result['answer']} on {page}" + (f" of {called}" if called else "")
    return spell_out(result["answer"], options_of(result))


def label_of(answer: str, run: Run) -> str:
    """An answer on one line, as it stands in a vote."""
    return excerpt(spell_out(answer, options_of(run)), LONGEST_LABEL)


def leading_votes(result: RunResult) -> list[tuple[str, float]]:
    """Long answers can all differ, so the least of them are summed."""
    votes = list(result["votes"].items())
    if len(votes) <= MOST_LABELS + 1:
        return votes
    rest = votes[MOST_LABELS:]
    return [*votes[:MOST_LABELS], (f"({len(rest)} others)", sum(share for _, share in rest))]


def evidence_of(result: RunResult) -> list[Entry]:
    if "evidence" in result:
        return result["evidence"]
    return result["ledgers"][-1]["confirmed"] if result["ledgers"] else []


def evidence_title(result: RunResult) -> str:
    is_unaudited = any(entry["rule"] == "unaudited" for entry in evidence_of(result))
    return "Where it looked (no audit confirmed this)" if is_unaudited else "Confirmed evidence"


def place_of(entry: Entry) -> str:
    """Its region, file, page and box, as far as it has them."""
    page = f"page {entry['page']}" if "page" in entry else ""
    called = entry.get("name") or entry.get("file")
    image = f" of image {entry['image']}" if entry["image"] and not (page or called) else ""
    box = f"{entry['box']}{image}" if entry["box"] else ""
    return ", ".join(filter(None, [entry["region"], called, page, box]))


def describe_entry(entry: Entry) -> str:
    place = ", ".join(filter(None, [place_of(entry), CHECKS[entry.get("verified")]]))
    return f"{entry['id']}: {' / '.join(entry['claims'])}" + (f" ({place})" if place else "")


def describe_doubts(result: RunResult) -> list[str]:
    """Those that are about no one field: a list, a row that was left out, or a text's line."""
    notes, fields = result.get("doubt_notes", {}), result.get("fields", {})
    names = (name for name in result.get("doubts", []) if name not in fields)
    return [f"? {name}: {notes.get(name, SEEN_BY_SOME)}" for name in names]


def describe_reading(field: FieldResult, note: str = "") -> str:
    """How a field fared: its share, its check, its page and the readings that lost."""
    share = "from the reviewer" if field.get("reviewed") else f"{field['share']:.0%} of the vote"
    rivals = [
        f"or {excerpt(rival, LONGEST_LABEL)}, {weight:.0%}"
        for rival, weight in list(field["votes"].items())[1 : MOST_RIVALS + 1]
    ]
    page = f"page {field['page']}" if field["page"] else ""
    return " · ".join(filter(None, [share, CHECKS[field["verified"]], note, page, *rivals]))


def describe_fields(result: RunResult) -> list[str]:
    """A line for each field, the doubtful ones first."""
    fields, doubts = result.get("fields", {}), result.get("doubts", [])
    lines = describe_doubts(result)
    for name in sorted(fields, key=lambda name: name not in doubts):
        field = fields[name]
        source = "from the reviewer" if field.get("reviewed") else f"{field['share']:.0%}"
        notes = [source, CHECKS[field["verified"]]]
        notes.append(result.get("doubt_notes", {}).get(name, ""))
        notes += [f"page {field['page']}" if field["page"] else "", str(field["box"] or "")]
        value = excerpt(as_json(field["value"]), LONGEST_LABEL)
        sign = "?" if name in doubts else "-"
        lines.append(f"{sign} {name}: {value} ({', '.join(filter(None, notes))})")
    return lines


def describe_verdict(result: RunResult) -> str:
    if "reviewed" in result:
        return _describe_review(result)
    if result["answer"] is None:
        return "Needs review: there is no answer."
    if cannot_tell(result):
        return "Needs review: the model cannot tell."
    sureness, least = stored_confidence(result), least_confidence(result)
    if not needs_review(result):
        return f"Confidence {sureness:.0%}: no review is needed."
    causes = [f"confidence {sureness:.0%}" + (f" is below {least:.0%}" if sureness < least else "")]
    if doubts := result.get("doubts"):
        causes.append(f"{counted(len(doubts), 'doubt')} to check")
    if len(result["votes"]) > 1 and winners_share(result["votes"]) <= 0.5:
        causes.append(f"the vote is split {len(result['votes'])} ways, perhaps only by wording")
    return f"Needs review: {'; '.join(causes)}."


def _describe_review(result: RunResult) -> str:
    if (review := result.get("review")) is None:
        return f"A person has {result['reviewed']} this answer."
    what = "the model's answer" if result["reviewed"] == "rejected" else "this answer"
    parts = [f"{review['by'] or 'A person'} has {result['reviewed']} {what}, at {review['at']}."]
    if review["model_answer"] not in (None, result["answer"]):
        parts.append(f"The model's was: {label_of(review['model_answer'] or '', result)}.")
    return " ".join([*parts, *filter(None, [review["note"] and f"Note: {review['note']}"])])


def explain(result: RunResult) -> str:
    """The answer, the vote and the evidence as a few lines of plain text."""
    lines = [headline(result)]
    if "answer_schema" in result and result.get("fields"):
        return "\n".join(
            [*lines, "", describe_verdict(result), FIELDS_TITLE, *describe_fields(result)]
        )
    lines += ["", describe_verdict(result)]
    if result["votes"]:
        shares = (f"{excerpt(a, LONGEST_LABEL)} {share:.0%}" for a, share in leading_votes(result))
        lines.append(f"Votes: {', '.join(shares)}")
    lines += describe_doubts(result)
    if evidence := evidence_of(result):
        lines += [
            f"{evidence_title(result)}:",
            *(f"- {describe_entry(entry)}" for entry in evidence),
        ]
    return "\n".join([*lines, *filter(None, [describe_first_look(result)])])


def as_text(result: RunResult) -> str:
    """The answer first, then the vote, the evidence and what went wrong on the way."""
    return "\n".join([explain(result), *(f"Warning: {text}" for text in result["warnings"])])


def as_summary(result: RunResult) -> dict[str, Any]:
    names: tuple[str, ...] = ("run_id", "answer", "reason", "votes", "warnings")
    names += ("form", "value", "place", "fields", "doubts", "doubt_notes")
    names += tuple(name for name in ("seconds", "reviewed", "review") if name in result)
    return {name: result.get(name) for name in names} | {
        "evidence": evidence_of(result),
        "confidence": stored_confidence(result),
        "needs_review": needs_review(result),
        "warning_codes": warning_codes(result),
    }


def describe_votes(votes: dict[str, float], run: Run) -> str:
    shares = [f"{label_of(answer, run)} {share:.0%}" for answer, share in votes.items()]
    return ", ".join(shares[:MOST_LABELS]) or "none"


def describe_trace(trace: Trace, run: Run) -> str:
    outcome = f"answers {label_of(trace['answer'], run)}" if trace["answer"] else "has no answer."
    zooms = counted(len(trace["boxes"]), "zoom")
    return (
        f"Trace {trace['id']} ({trace['pool']}, {zooms}) {outcome} {trace['reason'] or ''}".strip()
    )


def describe_gate(gated: list[Trace], votes: dict[str, float], run: Run) -> str:
    def listed(traces: list[Trace]) -> str:
        return ", ".join(
            f"{t['id']} ({label_of(t['answer'], run)}, score {t['score']:.2f})"
            if t["answer"] is not None
            else f"{t['id']} (no answer)"
            for t in traces
        )

    kept, dropped = ([t for t in gated if t["retained"] == keeps] for keeps in (True, False))
    return (
        f"Round {gated[0]['round']}: the gate keeps {listed(kept) or 'nothing'}.\n"
        f"It drops {listed(dropped) or 'nothing'}.\n"
        f"The vote so far: {describe_votes(votes, run)}."
    )


def describe_ledger(ledger: Ledger) -> str:
    lines = [
        f"The ledger after round {ledger['round']}:",
        *(f"- Confirmed {describe_entry(entry)}" for entry in ledger["confirmed"]),
        *(f"- Open {describe_entry(entry)}" for entry in ledger["conflicts"]),
        *filter(None, [ledger["warning"]]),
    ]
    return "\n".join(lines if lines[1:] else [*lines, "It is empty."])
