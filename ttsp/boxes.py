"""How a model family sees images, and how much two boxes overlap."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

from .records import Size

Edge = TypeVar("Edge", int, float)


@dataclass(frozen=True)
class ImageCost:
    """The tokens that an image takes on one server: a fixed part, and a part for each pixel."""

    fixed: int
    per_pixel: float

    @classmethod
    def through(cls, small: tuple[int, int], large: tuple[int, int]) -> Self:
        """The line through two measurements, each an area and its tokens."""
        per_pixel = max(0, large[1] - small[1]) / max(1, large[0] - small[0])
        return cls(max(0, math.ceil(small[1] - per_pixel * small[0])), per_pixel)


@dataclass(frozen=True)
class VisionProfile:
    patch: int
    """A view's sides are multiples of so many pixels."""
    relative_boxes: bool
    """Boxes run from 0 to 1000; otherwise they are pixels of the image as it was shown."""
    min_image_area: int
    min_crop_area: int
    max_area: int = 12_845_056
    max_aspect: int = 100
    max_side: int = 32_000  # Well inside what JPEG can hold.
    y_first: bool = False
    """Boxes are written y1, x1, y2, x2."""
    counts_tokens: bool = True
    """A view costs exactly a token a patch. Otherwise its `cost` is measured on the server."""
    cost: ImageCost | None = None
    long_side: int | None = None
    """The model scales a whole picture to this, and reads each patch of it as a tile."""

    @property
    def box_format(self) -> str:
        return "[y1, x1, y2, x2]" if self.y_first else "[x1, y1, x2, y2]"

    def reordered(self, box: Sequence[Edge]) -> list[Edge]:
        """Between the model's order and ours, in either direction."""
        return [box[1], box[0], box[3], box[2]] if self.y_first else list(box)

    def tokens(self, size: Sequence[int]) -> int:
        if self.cost:
            return self.cost.fixed + math.ceil(size[0] * size[1] * self.cost.per_pixel)
        return size[0] * size[1] // self.patch**2 + 2  # Two markers enclose an image.

    def area_within(self, *token_limits: int | None) -> int:
        """The largest view, in pixels, that keeps to each of these limits."""
        return min([self.max_area, *(self._area_of(n) for n in token_limits if n is not None)])

    def _area_of(self, tokens: int) -> int:
        if self.cost is None:
            return tokens * self.patch**2
        if not self.cost.per_pixel:  # A smaller view would save nothing.
            return self.max_area
        return max(self.patch**2, int((tokens - self.cost.fixed) / self.cost.per_pixel))

    def extent(self, shown_size: Sequence[int], turn: int = 0) -> Sequence[int]:
        """The coordinates that the model gives to an image's bottom right corner."""
        return (1000, 1000) if self.relative_boxes else shown_size[:: -1 if turn % 180 else 1]


def unturned(shares: Sequence[float], turn: int) -> list[float]:
    """A point or a box on a picture that was turned `turn` degrees anticlockwise, as it was before.

    Both are in shares of the picture's sides.
    """
    xs, ys = list(shares[::2]), list(shares[1::2])
    for _ in range(turn % 360 // 90):
        xs, ys = [1 - y for y in ys], xs
    return [edge for corner in zip(sorted(xs), sorted(ys), strict=True) for edge in corner]


def within(box: Sequence[int], shares: Sequence[float]) -> list[int]:
    """The pixels of a point or a box that is given in shares of `box`."""
    sides = sides_of(box)
    return [round(box[at % 2] + share * sides[at % 2]) for at, share in enumerate(shares)]


def enclosing(boxes: Sequence[Sequence[int]]) -> list[int]:
    lefts, tops, rights, bottoms = zip(*boxes, strict=True)
    return [min(lefts), min(tops), max(rights), max(bottoms)]


def sides_of(box: Sequence[int]) -> Size:
    return [box[2] - box[0], box[3] - box[1]]


def area_of(box: Sequence[int]) -> int:
    return math.prod(sides_of(box))


def scaled_sides(box: Sequence[int], scale: float) -> Size:
    return [max(1, round(side * scale)) for side in sides_of(box)]


def overlap(first: Sequence[int], second: Sequence[int]) -> list[int] | None:
    left, top = max(first[0], second[0]), max(first[1], second[1])
    right, bottom = min(first[2], second[2]), min(first[3], second[3])
    return [left, top, right, bottom] if left < right and top < bottom else None


def centre_of(box: Sequence[float]) -> tuple[float, float]:
    return (box[0] + box[2]) / 2, (box[1] + box[3]) / 2


def contains_centre(outer: Sequence[float], inner: Sequence[float]) -> bool:
    x, y = centre_of(inner)
    return outer[0] <= x <= outer[2] and outer[1] <= y <= outer[3]


def iou(first: Sequence[float], second: Sequence[float]) -> float:
    width = min(first[2], second[2]) - max(first[0], second[0])
    height = min(first[3], second[3]) - max(first[1], second[1])
    if width <= 0 or height <= 0:
        return 0.0
    areas = sum((x2 - x1) * (y2 - y1) for x1, y1, x2, y2 in (first, second))
    return width * height / (areas - width * height)


def shown_size(size: Sequence[int], vision: VisionProfile, min_area: int, max_area: int) -> Size:
    """Whole patches, near the same shape, with an area between the two bounds."""
    patches = [max(1, round(side / vision.patch)) for side in size]
    if vision.long_side:
        patches = [math.ceil(side * vision.long_side / max(size) / vision.patch) for side in size]
    if math.prod(patches) * vision.patch**2 < min_area:
        scale = math.sqrt(min_area / math.prod(size))
        patches = [math.ceil(side * scale / vision.patch) for side in size]
    if math.prod(patches) * vision.patch**2 > max_area:
        scale = math.sqrt(max_area / math.prod(size))
        patches = [max(1, math.floor(side * scale / vision.patch)) for side in size]
    # The processor refuses a very thin image. Stretching it keeps every box where it was.
    most = max(1, max_area // vision.patch**2)
    long = min(max(patches), vision.max_side // vision.patch, math.isqrt(most * vision.max_aspect))
    short = max(min(patches), math.ceil(long / vision.max_aspect))
    long = max(short, min(long, most // short))
    return [min(max(count, short), long) * vision.patch for count in patches]
