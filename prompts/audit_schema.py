"""The JSON that the auditor must write, and reading it into proposed entries."""

from typing import Any

from pydantic import BaseModel, FiniteFloat

from ..lookups import cited, extent_of
from ..method.ledger import MAX_CLAIM_LENGTH, MAX_CLAIMS
from ..records import Entry, Run
from ..serving.profiles import vision_of
from ..settings import RunSettings
from ..tools.geometry import to_pixels, whole, widen

MAX_REGION_LENGTH, MAX_ID_LENGTH = 120, 12


class _Proposal(BaseModel):
    id: str | None = None
    claim: str = ""
    claims: list[str] = []
    region: str = ""
    img_idx: int = 0
    bbox_2d: list[FiniteFloat] | None = None
    traces: list[int] = []


class _Reply(BaseModel):
    confirmed: list[_Proposal]
    conflicts: list[_Proposal]


def audit_schema(settings: RunSettings) -> dict[str, Any]:
    """Every list, text and number is bounded, so that a greedy decoder cannot run on."""
    integer = {"type": "integer", "minimum": 0, "maximum": 99_999}

    def text(most: int) -> dict[str, Any]:
        return {"type": "string", "maxLength": most}

    def array(items: object, most: int, least: int = 0) -> dict[str, Any]:
        return {"type": "array", "items": items, "minItems": least, "maxItems": most}

    def record(**fields: object) -> dict[str, Any]:
        shape = {"properties": fields, "required": list(fields), "additionalProperties": False}
        return {"type": "object", **shape}

    place = {
        "region": text(MAX_REGION_LENGTH),
        "img_idx": integer,
        "bbox_2d": array(integer, 4, 4),
        "traces": array(integer, min(settings.audit_traces, settings.width)),
    }
    name, claim = text(MAX_ID_LENGTH), text(MAX_CLAIM_LENGTH)
    conflict = record(id=name, claims=array(claim, MAX_CLAIMS, 1), **place)
    return record(
        confirmed=array(record(id=name, claim=claim, **place), max(1, settings.max_confirmed)),
        conflicts=array(conflict, max(1, settings.max_conflicts)),
    )


def read_audit(text: str, run: Run, shown: list[str]) -> tuple[list[Entry], list[Entry]]:
    """The confirmations and the conflicts proposed. Raises ValidationError if it is unusable."""
    reply = _Reply.model_validate_json(text[max(0, text.find("{")) : text.rfind("}") + 1])
    return (
        [_entry(proposal, [proposal.claim], run, shown) for proposal in reply.confirmed],
        [_entry(proposal, proposal.claims, run, shown) for proposal in reply.conflicts],
    )


def _entry(proposal: _Proposal, claims: list[str], run: Run, shown: list[str]) -> Entry:
    index, box, vision = proposal.img_idx, None, vision_of(run)
    if len(run["images"]) == 1:
        index = 0
    if not 0 <= index < len(run["images"]):
        index = 0
    elif proposal.bbox_2d and len(proposal.bbox_2d) == 4 and any(proposal.bbox_2d):
        picture = run["images"][index]
        box = to_pixels(proposal.bbox_2d, whole(picture, index), vision)
        box = box and widen(box, extent_of(picture), vision)
    entry = Entry(
        id=proposal.id or "",
        claims=[claim.strip()[:MAX_CLAIM_LENGTH] for claim in claims],
        region=proposal.region[:MAX_CLAIM_LENGTH],
        image=index,
        box=box,
        traces=[name for number, name in enumerate(shown, 1) if number in proposal.traces],
        rule="open",
    )
    return cited(entry, run)
