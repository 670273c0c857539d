"""The crop tool, Φ(I, b). It plans a crop; the pixels are cut when a request needs them."""

from dataclasses import dataclass
from typing import Annotated, Any

from langchain_core.tools import InjectedToolArg, ToolException, tool
from langchain_core.utils.function_calling import convert_to_openai_tool
from pydantic import Field, FiniteFloat

from ..boxes import VisionProfile, shown_size, sides_of
from ..lookups import extent_of
from ..records import Crop, Picture
from ..text import as_ranges
from .geometry import crop_of, frames_of, to_pixels, widen

LARGEST_VIEW_OF_A_PAGE = 2048 * 32**2
"""A letter page at 150 dpi. At 300, a few whole pages would fill the context."""


@dataclass(frozen=True)
class Canvas:
    """All that a trace has seen."""

    pictures: list[Picture]
    crops: list[Crop]
    vision: VisionProfile
    max_area: int

    @property
    def frames(self) -> list[Crop]:
        return frames_of(self.pictures, self.crops)


@tool
def image_zoom_in_tool(
    bbox_2d: Annotated[
        list[FiniteFloat],
        Field(min_length=4, max_length=4, description="The region, as [x1, y1, x2, y2]."),
    ],
    canvas: Annotated[Any, InjectedToolArg],
    label: Annotated[str, Field(description="A few words on what the region holds.")] = "",
    img_idx: Annotated[int, Field(description="Which of the user's images, from 0.")] = 0,
    page: Annotated[
        int | None, Field(description="The page that the box is on, in the file of img_idx.")
    ] = None,
) -> Crop:
    """Look closer: returns one region of an image, enlarged from the full-resolution original."""
    return plan_crop(canvas, bbox_2d, label, _image_meant(canvas, img_idx, page))


ZOOM_SCHEMA = convert_to_openai_tool(image_zoom_in_tool)
# Offered only where some pages are not shown. Servers read a plain type better than a union.
_PAGE = ZOOM_SCHEMA["function"]["parameters"]["properties"].pop("page")
PAGE_PARAMETER = {"description": _PAGE["description"], "type": "integer"}


def _image_meant(canvas: Canvas, index: int, page: int | None) -> int:
    """A view that is of the page already keeps its own coordinates."""
    frames, pictures = canvas.frames, canvas.pictures
    if page is None or not any("page" in picture for picture in pictures):
        return index
    named = pictures[frames[index]["image"] if 0 <= index < len(frames) else 0]
    if named.get("page") == page and 0 <= index < len(frames):
        return index
    fitting = [at for at, picture in enumerate(pictures) if picture.get("page") == page]
    if not fitting:
        pages = as_ranges(picture["page"] for picture in pictures if "page" in picture)
        raise ToolException(f"There is no page {page}: the pages are {pages}.")
    return next((at for at in fitting if pictures[at]["digest"] == named["digest"]), fitting[0])


def plan_crop(canvas: Canvas, bbox: list[float], label: str, index: int) -> Crop:
    """An `index` past the user's images names an earlier crop, as some models count them."""
    frames, vision = canvas.frames, canvas.vision
    if not 0 <= index < len(frames):
        last = len(canvas.pictures) - 1
        raise ToolException(f"There is no image {index}: img_idx runs from 0 to {last}.")
    frame = frames[index]
    box = to_pixels(bbox, frame, vision)
    if box is None:
        right, bottom = vision.extent(frame["shown_size"], frame.get("turn", 0))
        raise ToolException(
            f"That box misses image {index}, where x runs from 0 to {right} "
            f"and y from 0 to {bottom}."
        )
    picture = canvas.pictures[frame["image"]]
    box = widen(box, extent_of(picture), vision)
    most = min(canvas.max_area, LARGEST_VIEW_OF_A_PAGE) if "page" in picture else canvas.max_area
    size = shown_size(sides_of(box), vision, vision.min_crop_area, most)
    return crop_of(picture, frame["image"], box, size, label)
