"""A list or a transcription from some of a document's pages may go on in the others."""

from collections.abc import Iterator
from typing import Any

from ..answers.intent import intent_of
from ..answers.nested import Path, dotted
from ..fields.schema import Schema
from ..fields.shapes import branch_for, part_of
from ..lookups import crops_of, shown_images
from ..method.gate import best_retained
from ..records import RunResult
from ..text import as_ranges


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
    is_a_transcription = result.get("form") == "text" and "transcription" in intent_of(result)
    if not unread or not (is_a_transcription or result.get("form") in ("list", "object")):
        return {}
    pages = "; ".join(f"pages {as_ranges(own)} of {file}" for file, own in unread.items())
    value, schema = result.get("partial", result["value"]), result.get("answer_schema", {})
    paths = [()] if is_a_transcription else _lists(value, schema, ())
    note = f"it may be incomplete, since these were not read: {pages}"
    return {dotted(path) or "answer": note for path in paths}


def _lists(value: Any, schema: Schema, path: Path) -> Iterator[Path]:
    """Also those that came back as null, and objects that may have any number of keys."""
    is_a_map = "properties" not in schema and branch_for({}, schema).get("additionalProperties")
    if isinstance(value, list) or "array" in branch_for([], schema).get("type", "") or is_a_map:
        yield path
    elif isinstance(value, dict):
        for key in dict.fromkeys([*value, *branch_for({}, schema).get("properties", {})]):
            yield from _lists(value.get(key), part_of(schema, key), (*path, key))
