"""The Evidence Ledger's update. The auditor proposes; these rules decide."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count

from ..answers.equivalence import answer_class
from ..boxes import iou
from ..records import Entry, Ledger, Rule, Usage
from ..settings import RunSettings

WITNESSES_TO_CONFIRM = 2
MAX_CLAIMS, MAX_CLAIM_LENGTH = 4, 400
SETTLED: tuple[Rule, ...] = ("retain", "promote", "confirm")


@dataclass(frozen=True)
class Audit:
    """The auditor's proposals. An entry's id names the earlier entry it is about, if any."""

    confirmed: list[Entry]
    conflicts: list[Entry]
    shown: list[str]
    usage: Usage
    warning: str | None = None


def update_ledger(
    previous: Ledger | None, audit: Audit, round_number: int, settings: RunSettings
) -> Ledger:
    """E_n from E_(n−1) and the audit, by Retain, Demote, Promote and Confirm."""
    # Whatever the auditor does not mention stays where it is.
    entries = {e["id"]: _moved(e, "retain") for e in (previous["confirmed"] if previous else [])}
    entries |= {e["id"]: _moved(e, "carry") for e in (previous["conflicts"] if previous else [])}
    earlier = set(entries)
    new_ids = (f"E{round_number}.{number}" for number in count(1))
    disputed = _backed_both_ways(previous["conflicts"] if previous else [], audit)

    # Disputes go first, so that nothing is confirmed by the audit that disputes it.
    proposals = [(p, False) for p in audit.conflicts] + [(p, True) for p in audit.confirmed]
    for proposal, confirms in proposals:
        witnesses = [name for name in audit.shown if name in proposal["traces"]]
        proposal = {**proposal, "traces": witnesses, "claims": _distinct(proposal["claims"])}
        if not proposal["claims"]:
            continue
        known = entries[proposal["id"]] if proposal["id"] in earlier else _twin(proposal, entries)
        if confirms and known and known["rule"] in SETTLED and not _twin(proposal, {"": known}):
            continue  # Auditors reword what stands. That is no contradiction, and no new support.
        name = known["id"] if known else next(new_ids)
        supported = confirms and len(witnesses) >= WITNESSES_TO_CONFIRM and name not in disputed
        entries[name] = _apply({**proposal, "id": name}, known, supported, name in earlier)
        if not confirms:
            disputed.add(name)

    confirmed = _by_rule(entries.values(), *SETTLED)
    overflow = confirmed[settings.max_confirmed :]
    # A conflict that finds no room among the confirmed entries stays open as it was.
    unpromoted = {entry["id"] for entry in overflow if entry["rule"] == "promote"}
    for entry in previous["conflicts"] if previous else []:
        if entry["id"] in unpromoted:
            entries[entry["id"]] = _moved(entry, "carry")
    conflicts = _by_rule(entries.values(), "demote", "carry", "open")
    dropped = [entry for entry in overflow if entry["id"] not in unpromoted]
    return Ledger(
        round=round_number,
        confirmed=confirmed[: settings.max_confirmed],
        conflicts=conflicts[: settings.max_conflicts],
        dropped=[_moved(e, "cap") for e in dropped + conflicts[settings.max_conflicts :]],
        shown=audit.shown,
        warning=audit.warning,
        usage=audit.usage,
    )


def _backed_both_ways(conflicts: list[Entry], audit: Audit) -> set[str]:
    """The conflicts of which the audit confirms more than one side, and so settles none."""
    by_id = {entry["id"]: entry for entry in conflicts}
    sides: dict[str, set[str]] = {name: set() for name in by_id}
    for proposal in audit.confirmed:
        known = by_id.get(proposal["id"]) or _twin(proposal, by_id)
        if known and len(set(proposal["traces"]) & set(audit.shown)) >= WITNESSES_TO_CONFIRM:
            sides[known["id"]].update(map(answer_class, _distinct(proposal["claims"])))
    return {name for name, backed in sides.items() if len(backed) > 1}


def _apply(proposal: Entry, known: Entry | None, supported: bool, is_earlier: bool) -> Entry:
    if known is None:
        return _moved(proposal, "confirm" if supported else "open")
    merged: Entry = {
        **(proposal if proposal["box"] else known),
        "claims": _distinct(known["claims"] + proposal["claims"]),
        "traces": list(dict.fromkeys(known["traces"] + proposal["traces"])),
    }
    if known["rule"] in SETTLED:
        contradicted = len(merged["claims"]) > 1
        return _moved(merged, "demote") if contradicted else {**known, "traces": merged["traces"]}
    if supported:
        settled: Entry = {**merged, "claims": proposal["claims"], "traces": proposal["traces"]}
        return _moved(settled, "promote" if is_earlier else "confirm")
    return _moved(merged, known["rule"])


def _twin(proposal: Entry, entries: dict[str, Entry]) -> Entry | None:
    """The entry that makes one of the same claims about the same place: auditors omit ids."""
    claims = set(map(answer_class, proposal["claims"]))
    for entry in entries.values():
        here, there = proposal["box"], entry["box"]
        same_place = entry["image"] == proposal["image"] and (
            here is None or there is None or iou(here, there) > 0
        )
        if same_place and claims & set(map(answer_class, entry["claims"])):
            return entry
    return None


def _distinct(claims: list[str]) -> list[str]:
    spellings: dict[str, str] = {}
    for claim in filter(str.strip, claims):
        spellings.setdefault(answer_class(claim), claim)
    return list(spellings.values())[:MAX_CLAIMS]


def _moved(entry: Entry, rule: Rule) -> Entry:
    return {**entry, "rule": rule}


def _by_rule(entries: Iterable[Entry], *rules: Rule) -> list[Entry]:
    """The entries that these rules placed, in the order in which they may fill a tier."""
    return sorted((e for e in entries if e["rule"] in rules), key=lambda e: rules.index(e["rule"]))
