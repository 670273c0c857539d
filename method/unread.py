"""A list that was taken from some of a document's pages may go on in the others."""

from collections.abc import Iterator
from typing import Any

from .answers.fields import Path, dotted
from .gate import best_retained
from .records import RunResult, crops_of, shown_images
from .wording import as_ranges


def lists_from_some_pages(result: RunResult) -> dict[str, str]:
    """A doubt for each list, which names the pages that no trace in the vote has seen."""
    zooms = (crop for trace in best_retained(result["traces"]) for crop in crops_of(trace["turns"]))
    shown = result["first_look"]["shown"] if "first_look" in result else []
    too_small = {one["image"] for one in shown if one["why"] == "scan"}
    seen = set(shown_images(result)) - too_small | {crop["image"] for crop in zooms}
    unread: dict[str, list[int]] = {}
    for at, picture in enumerate(result["images"]):
        if at not in seen:
            unread.setdefault(picture.get("file", "the document"), []).append(
                picture.get("page", 1)
            )
    if not unread or result.get("form") not in ("list", "object"):
        return {}
    pages = "; ".join(f"pages {as_ranges(own)} of {file}" for file, own in unread.items())
    note = f"it may lack rows, since these were not read: {pages}"
    return {
        dotted(path) or "answer": note
        for path in _lists(result.get("partial", result["value"]), ())
    }


def _lists(value: Any, path: Path) -> Iterator[Path]:
    if isinstance(value, list):
        yield path
    for key, part in value.items() if isinstance(value, dict) else ():
        yield from _lists(part, (*path, key))
