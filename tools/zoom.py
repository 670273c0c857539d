"""The crop tool, Φ(I, b). It plans a crop; the pixels are cut when a request needs them."""

import json
from dataclasses import dataclass
from typing import Annotated, Any

from langchain_core.tools import InjectedToolArg, ToolException, tool
from langchain_core.utils.function_calling import convert_to_openai_tool
from pydantic import Field, FiniteFloat

from ..method.boxes import VisionProfile
from ..method.records import Crop, Picture
from .geometry import frames_of, shown_size, to_pixels, widen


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
    img_idx: Annotated[int, Field(description="The image that the box is on, from 0.")] = 0,
) -> Crop:
    """Look closer: returns one region of an image, enlarged from the full-resolution original."""
    return plan_crop(canvas, bbox_2d, label, img_idx)


ZOOM_SCHEMA = convert_to_openai_tool(image_zoom_in_tool)


def zoom_schema(vision: VisionProfile) -> dict[str, Any]:
    schema: dict[str, Any] = json.loads(
        json.dumps(ZOOM_SCHEMA).replace("[x1, y1, x2, y2]", vision.box_format)
    )
    return schema


def plan_crop(canvas: Canvas, bbox: list[float], label: str, index: int) -> Crop:
    frames, vision = canvas.frames, canvas.vision
    if not 0 <= index < len(frames):
        raise ToolException(f"There is no image {index}: img_idx runs from 0 to {len(frames) - 1}.")
    frame = frames[index]
    box = to_pixels(bbox, frame, vision)
    if box is None:
        right, bottom = vision.extent(frame["shown_size"])
        raise ToolException(
            f"That box misses image {index}, where x runs from 0 to {right} "
            f"and y from 0 to {bottom}."
        )
    box = widen(box, canvas.pictures[frame["image"]]["size"], vision)
    sides = (box[2] - box[0], box[3] - box[1])
    size = shown_size(sides, vision, vision.min_crop_area, canvas.max_area)
    return Crop(image=frame["image"], box=box, shown_size=size, label=label)
