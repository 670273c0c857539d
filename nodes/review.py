"""An opt-in pause after each audit, in which a person may correct the ledger."""

from itertools import count
from typing import Annotated, Any

from langgraph.types import interrupt
from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from ..errors import describe_invalid
from ..lookups import cited
from ..method.ledger import MAX_CLAIMS
from ..prompts.audit_schema import MAX_CLAIM_LENGTH
from ..records import Entry, Ledger, Run
from ..settings import RunSettings
from .audit import adopt
from .resources import Resources
from .state import RunState, Update
from .tasks import task_of

INSTRUCTIONS = (
    "Resume with true to accept this ledger, or with an edited `confirmed` or `conflicts` list. "
    "Keep each entry's `id`. Boxes are pixels of the upright original."
)
ACTION, DECISIONS = "adopt_ledger", ["approve", "edit", "reject"]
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


async def review(state: RunState, resources: Resources) -> Update:
    ledger = state["ledgers"][-1]
    tiers = {"confirmed": ledger["confirmed"], "conflicts": ledger["conflicts"]}
    request: dict[str, Any] = {"instructions": INSTRUCTIONS, "round": ledger["round"], **tiers}
    # The same again, as LangChain's human-in-the-loop clients expect it.
    request["action_requests"] = [{"name": ACTION, "args": tiers, "description": INSTRUCTIONS}]
    request["review_configs"] = [{"action_name": ACTION, "allowed_decisions": DECISIONS}]
    while (reply := _without_decisions(interrupt(request), ledger)) not in (True, "", "true"):
        try:
            if not isinstance(reply, dict):
                raise ValueError("The reply is neither true nor an object.")
            edits = {
                key: value for key, value in reply.items() if key in tiers or key not in request
            }
            corrected = with_edits(ledger, edits, state["run"], resources.settings)
        except ValueError as error:
            # Asking again keeps the run alive after a slip of the hand.
            request = request | {"error": str(error)}
        else:
            return adopt(corrected, state, resources.settings)
    return {"activity": "A person accepted the ledger."}


def with_edits(ledger: Ledger, edits: dict[str, Any], run: Run, settings: RunSettings) -> Ledger:
    """With a person's own `confirmed` or `conflicts`. Raises ValueError if they are unusable."""
    tiers = {"confirmed": ledger["confirmed"], "conflicts": ledger["conflicts"]}
    try:
        corrected = _corrected(ledger, _Correction.model_validate(tiers | edits), run)
    except ValidationError as error:
        raise ValueError(describe_invalid(error)) from None
    task_of(run, settings).check_correction(ledger, corrected)
    return corrected


def _without_decisions(reply: Any, ledger: Ledger) -> Any:
    """LangChain's form of a reply, as ours. To reject a ledger is to doubt all that it confirms."""
    match reply:
        case {"decisions": [{"type": "approve"}]}:
            return True
        case {"decisions": [{"type": "edit", "edited_action": {"args": edits}}]}:
            return edits
        case {"decisions": [{"type": "reject"}]}:
            return {"confirmed": [], "conflicts": ledger["conflicts"] + ledger["confirmed"]}
    return reply


def _corrected(ledger: Ledger, correction: _Correction, run: Run) -> Ledger:
    if any(len(line.claims) > 1 for line in correction.confirmed):
        raise ValueError("A confirmed entry has exactly one claim.")
    unused = {entry["id"]: entry for entry in ledger["confirmed"] + ledger["conflicts"]}
    new_ids = (f"P{ledger['round']}.{number}" for number in count(1))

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
