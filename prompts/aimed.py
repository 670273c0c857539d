"""A crop that the search chose, as the model is shown it."""

from ..answers.absence import NOT_THERE
from ..answers.intent import intent_of
from ..answers.vote_keys import ABSENT, vote_key
from ..boxes import shown_size, sides_of
from ..lookups import extent_of, total_usage
from ..method.entropy import summarise
from ..records import Box, Call, Crop, Run, Trace, Turn
from ..search.crops import LOOK_SIDE
from ..search.findings import Finding
from ..search.views import score_for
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


def found_trace(run: Run, finding: Finding) -> Trace:
    """What a search has found, as a trace that zooms on each piece of its evidence, and answers."""
    turn = aimed_turn(run, extent_of(run["images"][0]))
    turn["text"], turn["calls"] = f"\\boxed{{{finding.answer}}}", []
    for index, (box, label) in enumerate(finding.evidence):
        (call,) = aimed_turn(run, box)["calls"]
        call["id"], call["crop"]["label"] = f"call_0_{index}", label
        turn["calls"].append(call)
    key = ABSENT if finding.answer == NOT_THERE else vote_key(finding.answer, intent_of(run))
    return Trace(
        id="r1t0",
        round=1,
        pool="fresh",
        status="answered",
        reason=None,
        answer=finding.answer,
        vote_key=list(key),
        probability=round(finding.probability, 6),
        score=score_for(finding.weight),
        retained=True,
        boxes=[box for box, _ in finding.evidence],
        turns=[turn],
        searched=True,
    )


def _crop(run: Run, box: Box, most: int) -> Crop:
    vision = vision_of(run)
    most = min(most, vision.area_within(run["settings"]["view_tokens"]))
    size = shown_size(sides_of(box), vision, vision.min_crop_area, most)
    return crop_of(run["images"][0], 0, box, size, LABEL)
