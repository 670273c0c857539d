"""One wording of the answer, for every way in."""

from typing import Any

from ..method.records import RunResult
from ..method.wording import evidence_of, explain

TOOL_NAME = "inspect_image"
TOOL_DESCRIPTION = (
    "Answer a question that depends on small details of a large image or a PDF, by zooming in on "
    "it many times. Returns the answer, the vote behind it, and the evidence with its pixel boxes."
)


def as_text(result: RunResult) -> str:
    """The answer first, then the vote, the evidence and what went wrong on the way."""
    return "\n".join([explain(result), *(f"Warning: {text}" for text in result["warnings"])])


def as_summary(result: RunResult) -> dict[str, Any]:
    names: tuple[str, ...] = ("run_id", "answer", "reason", "votes", "warnings")
    names += ("form", "value", "place", "fields", "doubts", "doubt_notes")
    return {name: result.get(name) for name in names} | {"evidence": evidence_of(result)}
