"""Boxes between the model's coordinates and the original's pixels, and the size of a view."""

import math
from collections.abc import Sequence

from ..boxes import VisionProfile, sides_of, unturned, within
from ..lookups import extent_of
from ..records import Box, Crop, Picture, Size


def whole(picture: Picture, index: int) -> Crop:
    """An input image as the crop that covers it."""
    return crop_of(picture, index, extent_of(picture), picture["shown_size"], "")


def crop_of(picture: Picture, index: int, box: Box, size: Size, label: str) -> Crop:
    """It is shown the same way up as its picture."""
    crop = Crop(image=index, box=box, shown_size=size, label=label)
    return {**crop, "turn": picture["turn"]} if "turn" in picture else crop


def frames_of(pictures: list[Picture], crops: list[Crop]) -> list[Crop]:
    """What `img_idx` counts: the input images, then the crops."""
    return [whole(picture, index) for index, picture in enumerate(pictures)] + crops


def to_pixels(bbox: Sequence[float], frame: Crop, vision: VisionProfile) -> Box | None:
    """Map a box drawn on `frame` to the original, ordered and clamped. None if it misses."""
    spans, bbox, turn = [], vision.reordered(bbox), frame.get("turn", 0)
    # No model means a box of under one unit, so such numbers are shares of the sides.
    are_shares = max(bbox) <= 1 and min(bbox) >= 0 and bbox[0] != bbox[2] and bbox[1] != bbox[3]
    extents = (1, 1) if are_shares else vision.extent(frame["shown_size"], turn)
    for axis, extent in enumerate(extents):
        low, high = sorted((bbox[axis], bbox[axis + 2]))
        if high < 0 or low > extent or (low < high and (high == 0 or low == extent)):
            return None
        spans.append([min(max(edge, 0), extent) / extent for edge in (low, high)])
    (left, right), (top, bottom) = spans
    return within(frame["box"], unturned([left, top, right, bottom], turn))


def to_model(box: Box, picture: Picture, vision: VisionProfile) -> list[int]:
    """Map pixels of the original to the coordinates that the model uses for that image."""
    turn = picture.get("turn", 0)
    extent = extent_of(picture)
    sides = sides_of(extent)
    shares = [(edge - extent[at % 2]) / sides[at % 2] for at, edge in enumerate(box)]
    scaled = within([0, 0, *vision.extent(picture["shown_size"], turn)], unturned(shares, -turn))
    return vision.reordered(scaled)


def widen(box: Box, bounds: Box, vision: VisionProfile) -> Box:
    """Grow a flat or thin box about its centre until it can be shown, inside `bounds`."""
    least = max(vision.patch, math.ceil(max(sides_of(box)) / vision.max_aspect))
    widened = list(box)
    for axis in (0, 1):
        (start, end), (low, high) = box[axis::2], bounds[axis::2]
        side = min(max(end - start, least), high - low)
        start = min(max((start + end - side) // 2, low), high - side)
        widened[axis::2] = [start, start + side]
    return widened
