"""One label, and the label that a reviewed run gives."""

from dataclasses import dataclass, field
from typing import Any

from ..answers.json_text import as_text
from ..media.images.store import ImageStore
from ..records import Picture, RunResult

REJECTED = (
    "rejected with no other answer. Without these, the file understates the model's errors, so "
    "give them their right answers"
)
NOT_REVIEWED = "that no person has confirmed"
NOT_REPEATABLE = (
    "that `ttsp eval` cannot ask or score: with names, of a point, or of a box in a region"
)


@dataclass(frozen=True)
class Label:
    question: str
    pictures: list[Picture]
    store: ImageStore
    answer: Any = None
    why_not: str | None = None
    """Why the run or the row gives no label."""
    options: list[str] = field(default_factory=list)
    schema: dict[str, Any] | None = None
    doubted: bool = True
    """A person saw it only because its answer was doubted."""
    is_of_whole_files: bool = True
    by: str | None = None
    at: str = ""
    note: str | None = None


def label_of_run(result: RunResult, store: ImageStore) -> Label:
    pictures, review = result["images"], result.get("review")
    value = result.get("value", result["answer"])
    if result.get("form") == "list" and isinstance(value, list):
        value = ", ".join(map(as_text, value)) or "None"  # A list would be read as a choice.
    return Label(
        result["question"],
        pictures,
        store,
        value,
        _why_no_label(result),
        result["options"],
        result.get("answer_schema"),
        doubted=review["doubted"] if review else True,
        is_of_whole_files=not result["settings"].get("pages") and "region" not in pictures[0],
        by=review["by"] if review else None,
        at=review["at"] if review else "",
        note=review["note"] if review else None,
    )


def _why_no_label(result: RunResult) -> str | None:
    if result.get("reviewed") == "rejected":
        return REJECTED
    if "reviewed" not in result or result["answer"] is None:
        return NOT_REVIEWED
    first, form = result["images"][0], result.get("form")
    is_unscorable = form == "point" or (form == "box" and "region" in first)
    return NOT_REPEATABLE if is_unscorable or "name" in first else None
