"""A ledger as a person writes it: in a review, in an edit of the state, or as a prior."""

from itertools import count
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from ..errors import describe_invalid
from ..lookups import cited, total_usage
from ..method.ledger import MAX_CLAIM_LENGTH, MAX_CLAIMS
from ..records import Entry, Ledger, Run
from .decisions import parsed_json

_Text = Annotated[str, StringConstraints(strip_whitespace=True, max_length=MAX_CLAIM_LENGTH)]


class _Line(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    id: _Text = ""
    claims: list[Annotated[_Text, Field(min_length=1)]] = Field(min_length=1, max_length=MAX_CLAIMS)
    region: _Text = ""
    image: int = Field(0, ge=0)
    box: list[int] | None = Field(None, min_length=4, max_length=4)


class _Correction(BaseModel):
    model_config = ConfigDict(extra="forbid")

    confirmed: list[_Line]
    conflicts: list[_Line]


def blank_ledger(number: int) -> Ledger:
    return Ledger(
        round=number, confirmed=[], conflicts=[], dropped=[], shown=[], warning=None,
        usage=total_usage([]),
    )  # fmt: skip


def edits_in(reply: Any, ledger: Ledger, request: dict[str, Any]) -> dict[str, Any] | None:
    """None if the reply accepts the ledger. To reject one is to doubt all that it confirms."""
    match parsed_json(reply):
        case True | "" | "true" | {"decisions": [{"type": "approve"}]}:
            return None
        case False | "false" | "reject" | {"decisions": [{"type": "reject"}]}:
            return {"confirmed": [], "conflicts": ledger["conflicts"] + ledger["confirmed"]}
        case {"decisions": [{"type": "edit", "edited_action": {"args": dict() as edits}}]} | (
            dict() as edits
        ):
            own = edits.keys() - (request.keys() - _Correction.model_fields.keys())
            return {key: parsed_json(edits[key]) for key in own}
    raise ValueError("The reply is neither true, false nor an object.")


def corrected(ledger: Ledger, edits: dict[str, Any], run: Run) -> Ledger:
    """With a person's own `confirmed` or `conflicts`. Raises ValueError if they are unusable."""
    tiers = {"confirmed": ledger["confirmed"], "conflicts": ledger["conflicts"]}
    try:
        correction = _Correction.model_validate(tiers | edits)
    except ValidationError as error:
        raise ValueError(describe_invalid(error)) from None
    if any(len(line.claims) > 1 for line in correction.confirmed):
        raise ValueError("A confirmed entry has exactly one claim.")
    unused = {entry["id"]: entry for entry in ledger["confirmed"] + ledger["conflicts"]}
    taken = {entry["id"] for entry in [*unused.values(), *ledger["dropped"]]}
    new_ids = (name for n in count(1) if (name := f"P{ledger['round']}.{n}") not in taken)

    def entry(line: _Line, tier: list[Entry]) -> Entry:
        _check_place(line, run)
        was = unused.pop(line.id, None)
        now = Entry(
            id=was["id"] if was else next(new_ids),
            claims=line.claims,
            region=line.region,
            image=line.image,
            box=line.box,
            traces=was["traces"] if was else [],
            rule=was["rule"] if was else "review",
        )
        now = cited(now, run)
        if was and "verified" in was and now["claims"] == was["claims"]:
            now["verified"] = was["verified"]
        return now if now in tier else {**now, "rule": "review"}

    confirmed = [entry(line, ledger["confirmed"]) for line in correction.confirmed]
    conflicts = [entry(line, ledger["conflicts"]) for line in correction.conflicts]
    removed: list[Entry] = [{**was, "rule": "review"} for was in unused.values()]
    dropped = ledger["dropped"] + removed
    return {**ledger, "confirmed": confirmed, "conflicts": conflicts, "dropped": dropped}


def _check_place(line: _Line, run: Run) -> None:
    if line.image >= len(run["images"]):
        raise ValueError(f"There is no image {line.image}.")
    width, height = run["images"][line.image]["size"]
    x1, y1, x2, y2 = line.box or (0, 0, width, height)
    if not (0 <= x1 < x2 <= width and 0 <= y1 < y2 <= height):
        raise ValueError(f"The box {line.box} is not inside the {width}x{height} image.")
