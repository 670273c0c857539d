"""A crop that the search chose, as the model is shown it."""

from ..boxes import shown_size
from ..lookups import total_usage
from ..method.entropy import summarise
from ..records import Box, Call, Crop, Run, Turn
from ..search.crops import LOOK_SIDE
from ..search.findings import Finding
from ..serving.profiles import profile_of, vision_of
from ..tools.geometry import crop_of, to_model
from ..tools.zoom import image_zoom_in_tool
from .render import render

LABEL = "where the search pointed"


def look_crop(run: Run, box: Box) -> Crop:
    return _crop(run, box, LOOK_SIDE**2)


def aimed_turn(run: Run, box: Box) -> Turn:
    """A first turn that zooms on `box`, so that the trace goes on as if the model had."""
    vision = vision_of(run)
    most = vision.area_within(run["settings"]["context_tokens"] // 8)
    call = Call(
        id="call_0_0",
        name=image_zoom_in_tool.name,
        arguments={"bbox_2d": to_model(box, run["images"][0], vision), "label": LABEL},
        reply=render("zoomed"),
        crop=look_crop(run, box) if profile_of(run).sees_one_view else _crop(run, box, most),
    )
    return Turn(
        reasoning="",
        text="",
        calls=[call],
        truncated=False,
        usage=total_usage([]),
        tokens=summarise(None),
        aimed=True,
    )


def found_turn(run: Run, finding: Finding) -> Turn:
    """What a search has found, as a turn that zooms on each piece of its evidence, and answers."""
    turn = aimed_turn(run, [0, 0, *run["images"][0]["size"]])
    turn["text"], turn["calls"] = f"\\boxed{{{finding.answer}}}", []
    for index, (box, label) in enumerate(finding.evidence):
        (call,) = aimed_turn(run, box)["calls"]
        call["id"], call["crop"]["label"] = f"call_0_{index}", label
        turn["calls"].append(call)
    return turn


def _crop(run: Run, box: Box, most: int) -> Crop:
    vision = vision_of(run)
    most = min(most, vision.area_within(run["settings"]["view_tokens"]))
    size = shown_size([box[2] - box[0], box[3] - box[1]], vision, vision.min_crop_area, most)
    return crop_of(run["images"][0], 0, box, size, LABEL)
