"""A caller's prior ledger as E_0, which the paper leaves empty."""

from typing import Any

from ..boxes import overlap
from ..errors import InputError
from ..lookups import extent_of
from ..records import Entry, Ledger, Run
from ..settings import RunSettings
from .corrections import blank_ledger, corrected


def prior_ledger(prior: dict[str, Any], run: Run, settings: RunSettings) -> Ledger | None:
    """None if it has no entry. Its entries only guide: they have no traces, and no vote."""
    has_fields = "answer_schema" in run
    tiers = {tier: prior[tier] for tier in ("confirmed", "conflicts")}
    if "images" in prior:
        confirmed = tiers["confirmed"][: None if has_fields else settings.max_confirmed]
        tiers["confirmed"] = [_placed(entry, prior["images"], run) for entry in confirmed]
    most = {"confirmed": settings.max_confirmed, "conflicts": settings.max_conflicts}
    for tier, entries in tiers.items():
        if len(entries) > most[tier] and not has_fields:
            raise InputError(
                f"The prior has {len(entries)} `{tier}`, and a ledger holds {most[tier]}."
            )
    try:
        ledger = corrected(blank_ledger(0), tiers, run)
    except ValueError as error:
        raise InputError(f"The prior ledger is invalid. {error}") from None
    entries = ledger["confirmed"] + ledger["conflicts"]
    for entry, given in zip(entries, tiers["confirmed"] + tiers["conflicts"], strict=True):
        _as_prior(entry, given.get("id") if has_fields else None, run)
    return ledger if entries else None


def _placed(entry: dict[str, Any], images: list[Any], run: Run) -> dict[str, Any]:
    """An earlier result's box holds only on the picture that it was drawn on."""
    ours = [[picture["digest"], picture.get("page")] for picture in run["images"]]
    theirs = next((one for at, one in enumerate(images) if at == entry.get("image", 0)), None)
    if theirs in ours:
        return entry | {"image": ours.index(theirs)}
    return entry | {"image": 0, "box": None}


def _as_prior(entry: Entry, field: object, run: Run) -> None:
    entry["rule"] = "prior"
    if field:
        entry["id"] = str(field)
    if entry["box"]:
        entry["box"] = overlap(entry["box"], extent_of(run["images"][entry["image"]]))
