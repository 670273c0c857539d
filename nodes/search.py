"""One step of the search: ask the model of each crop whether it shows what is asked about."""

import re

from ..answers.intent import needs_whole_picture
from ..answers.options import options_of
from ..concurrency import together
from ..errors import OutOfTime
from ..events import Searched, emit
from ..lookups import total_usage
from ..records import Box, Look, Run, SearchPlan
from ..search.crops import CLOSER_STEPS, FEWER_CELLS, FEWER_STEPS, GRID_CELLS, LOOK_SIDE, next_looks
from ..serving.client.faults import RequestFailed
from ..serving.client.probe import Target
from ..serving.models.base import ModelReply
from ..serving.profiles import BACKBONES
from .calls import call_model
from .resources import Resources
from .state import RunState, Update

DEAR_LOOK_TOKENS = 512
_YES = re.compile(r"(?i)\W*(?:yes|是)")


async def search(state: RunState, resources: Resources) -> Update:
    run, earlier = state["run"], state.get("looks", [])
    step, boxes = next_looks(run["search"], run["images"][0]["size"], earlier)
    outcomes = await together(_look(run, step, box, resources) for box in boxes)
    looks = [look for look, _ in outcomes if look]
    failures = [f"A look of the search failed. {cause}" for _, cause in outcomes if cause]
    emit(Searched(type="searched", run_id=run["run_id"], round=state["round"] + 1, looks=looks))
    return {
        "looks": earlier + looks,
        "stop_reason": "time" if len(looks) < len(boxes) else None,
        "warnings": list(dict.fromkeys(state["warnings"] + failures[:1])),
    }


async def _look(run: Run, step: int, box: Box, resources: Resources) -> tuple[Look | None, str]:
    """The look, unless time ran out, and why its request failed, if it did."""
    try:
        said = await call_model(run, resources, "looks", lambda write: write.look(box))
    except OutOfTime:
        return None, ""
    except RequestFailed as failure:
        return Look(step=step, box=box, promise=0.0, usage=total_usage([])), str(failure)
    return Look(step=step, box=box, promise=_promise(said), usage=said.usage), ""


def _promise(said: ModelReply) -> float:
    """P(yes). Without logprobs it is 1 or 0."""
    sureness = max(0.5, said.tokens["mean_probability"]) if said.tokens["entropies"] else 1.0
    return round(sureness if _YES.match(said.text) else 1 - sureness, 6)


def plan_search(run: Run, target: Target) -> tuple[SearchPlan | None, list[str]]:
    """None if only the model will choose crops. The warnings say what the search gives up."""
    family, chosen = BACKBONES[run["backbone"]], run["settings"]["aim"]
    aim = family.aim if chosen == "auto" else chosen
    if aim == "model" or (aim == "auto" and run["settings"]["max_turns"] == 1):
        return None, []
    plan = SearchPlan(
        cells=GRID_CELLS,
        steps=CLOSER_STEPS,
        waits_for_model=aim == "auto",
        sees_one_view=family.is_small,
    )
    if cause := _why_no_crop_would_do(run):
        warnings = [f"There is no search, because {cause}."] if chosen == "search" else []
        return ({**plan, "cells": 0, "steps": 0} if family.is_small else None), warnings
    tokens = target.survey.look_tokens or family.vision.tokens([LOOK_SIDE, LOOK_SIDE])
    if tokens <= DEAR_LOOK_TOKENS:
        return plan, []
    warning = (
        f"One crop costs {tokens:,} tokens on this server, so a search takes fewer looks. "
        + target.dialect.look_advice
    )
    return {**plan, "cells": FEWER_CELLS, "steps": FEWER_STEPS}, [warning] * (aim == "search")


def _why_no_crop_would_do(run: Run) -> str | None:
    if len(run["images"]) > 1:
        return "it works on one image or page, which --pages can choose"
    if run["asks_for"] != "short" or needs_whole_picture(run["question"], options_of(run)):
        return "the question needs the whole picture"
    return None
