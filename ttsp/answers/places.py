"""A point or a box, in pixels of the original. The heaviest cluster wins."""

import re
from typing import Any

import numpy as np

from ..boxes import iou, sides_of, unturned, within
from ..lookups import extent_of
from ..records import Reading, Trace
from .base import Asked, Ballot, Candidate, FloatArray, by_clusters
from .dressing import plain_text
from .json_text import as_json, json_in
from .nested import GROUNDING_KEYS, is_a_place, with_places
from .statements import BOXED, marked_passage

LEAST_REACH, REACH_SHARE = 14, 0.01
"""Points agree within so many pixels, or within that share of the image's longer side."""

_NUMBER = r"-? \d{1,6} (?: \.\d+ )?"
_NAMED_NUMBER = rf"(?: [\"']? [xy] [12]? [\"']? \s* [=:] \s* )? [\"']? {_NUMBER} [\"']?"
# [750, 100], (x=750, y=100) or (10,20),(30,40)
_COORDINATES = re.compile(
    rf"""
    (?<![\w.]) {_NAMED_NUMBER} [,\s]+ {_NAMED_NUMBER}
    (?: [)\]]? [,\s]+ [(\[]? {_NAMED_NUMBER} [,\s]+ {_NAMED_NUMBER} )?
    (?! [\w.]\d | \w )
    """,
    re.VERBOSE,
)
_VALUE = re.compile(rf"(?<![xy\d]) {_NUMBER}", re.VERBOSE)
_IMAGE_INDEX = re.compile(r"""(?: img_idx | \b image ) ["']? [ :=]* (\d{1,5}) \b""", re.VERBOSE)
_BRACKETED = re.compile(r"[(\[][-\d.,\s()\[\]]+[)\]]")


def read(reply: str, asked: Asked) -> Reading | None:
    is_wanted = asked.form in ("point", "box")
    passage = marked_passage(reply)
    written = json_in(reply)
    if several_boxes(written, asked):
        return None
    grounded = _grounded(written)
    if passage is None and is_wanted and not BOXED.search(reply):
        passage = reply
    text = plain_text(as_json(grounded) if grounded else passage or "")
    if not (is_wanted or grounded or ("place" in asked.intent and _BRACKETED.fullmatch(text))):
        return None
    index = _IMAGE_INDEX.search(text)
    found = _COORDINATES.findall(_IMAGE_INDEX.sub("", text))
    if not found:
        return None
    numbers = [float(number) for number in _VALUE.findall(found[-1])]
    if asked.form == "point" and len(numbers) == 4:
        numbers = [(numbers[0] + numbers[2]) / 2, (numbers[1] + numbers[3]) / 2]
    if asked.form == "box" and len(numbers) == 2 and asked.is_binding:
        return None
    return _on_the_original(numbers, int(index[1]) if index else 0, "x" in found[-1], asked)


def several_boxes(value: Any, asked: Asked) -> list[dict[str, Any]]:
    """A list of bare boxes, as the objects that vote box by box."""
    rows = value if isinstance(value, list) and len(value) > 1 else []
    are_boxes = all(is_a_place("bbox_2d", row) and len(row) == 4 for row in rows)
    is_meant = asked.form == "box" or "place" in asked.intent
    return [{"bbox_2d": row} for row in rows] if are_boxes and is_meant else []


def in_pixels(value: Any, asked: Asked) -> Any:
    """JSON with each of its `bbox_2d` and the like in pixels of the original."""

    def converted(numbers: list[float], holder: dict[str, Any]) -> Any:
        index = holder["img_idx"] if type(holder.get("img_idx")) is int else 0
        place = _on_the_original(numbers, abs(index), False, asked)
        return place["value"] if place else None

    return with_places(value, converted)


def _grounded(value: Any) -> dict[str, Any] | None:
    """One place in the model's own format for them, without its label."""
    one = value[0] if isinstance(value, list) and len(value) == 1 else value
    if not isinstance(one, dict) or one.keys() - {*GROUNDING_KEYS, "label", "img_idx"}:
        return None
    kept = {key: part for key, part in one.items() if key != "label"}
    return kept if kept.keys() & set(GROUNDING_KEYS) else None


def _on_the_original(
    numbers: list[float], index: int, names_axes: bool, asked: Asked
) -> Reading | None:
    if asked.vision is None or index >= len(asked.frames):
        return None
    frame = asked.frames[index]
    corners = np.reshape(numbers, (-1, 2))
    if asked.vision.y_first and not names_axes:
        corners = corners[:, ::-1]
    turn, sides = frame.get("turn", 0), np.subtract(frame["box"][2:], frame["box"][:2])
    are_shares = corners.max() <= 1 and (corners % 1).any()
    extent = np.array((1, 1) if are_shares else asked.vision.extent(frame["shown_size"], turn))
    if (corners > 1.02 * extent).any():  # Past its own scale, the model can only mean pixels.
        extent = sides[::-1] if turn % 180 else sides
    if (corners > 1.02 * extent).any() or (corners < -0.02 * extent).any():
        return None
    seen = extent_of(asked.pictures[frame["image"]])
    # A point lies on a pixel, and a box ends past one.
    last = np.subtract(seen[2:], len(corners) == 1)
    pixels = within(frame["box"], unturned((corners / extent).flatten().tolist(), turn))
    pixels = np.reshape(pixels, (-1, 2)).clip(seen[:2], last).flatten().tolist()
    value = [int(number) for number in pixels]
    return Reading(
        answer=as_json(value),
        form="point" if len(value) == 2 else "box",
        value=value,
        image=frame["image"],
        reach=max(LEAST_REACH, round(REACH_SHARE * max(sides_of(seen)))),
    )


def agreement(traces: list[Trace]) -> FloatArray:
    return (_closeness(traces) >= 0.5).astype(float)


def pool(ballots: list[Ballot]) -> list[Candidate]:
    closeness = _closeness([trace for trace, _ in ballots])
    agrees = (closeness >= 0.5).astype(float)
    return by_clusters(ballots, agrees, agrees + closeness)


def _closeness(traces: list[Trace]) -> FloatArray:
    """From 0 to 1, and a half at the edge of agreeing."""
    return np.array([[_nearness(one, other) for other in traces] for one in traces])


def _nearness(one: Trace, other: Trace) -> float:
    if (one["image"], one["form"]) != (other["image"], other["form"]):
        return 0.0
    pairs = zip(one["value"], other["value"], strict=True)
    furthest: float = max(abs(ours - theirs) for ours, theirs in pairs)
    by_distance = max(0.0, 1 - furthest / one["reach"] / 2)
    if one["form"] == "point":
        return by_distance
    return max(by_distance, iou(one["value"], other["value"]))
