"""One look of the search: ask the model of a crop whether it shows what is asked about."""

import re

from ..answers.intent import needs_whole_picture
from ..answers.options import options_of
from ..errors import LimitReached
from ..events import Searched, emit
from ..lookups import total_usage
from ..records import Caveat, Look, Run, SearchPlan
from ..results.caveats import caveat
from ..search.crops import CLOSER_STEPS, FEWER_CELLS, FEWER_STEPS, GRID_CELLS, LOOK_SIDE
from ..serving.client.faults import RequestFailed
from ..serving.client.probe import Target
from ..serving.models.base import ModelReply
from ..serving.profiles import PROFILES
from .calls import call_model
from .resources import Resources
from .state import LookJob, Update

DEAR_LOOK_TOKENS = 512
_YES = re.compile(r"(?i)\W*(?:yes|是)")


async def search(job: LookJob, resources: Resources) -> Update:
    if "box" not in job:  # A thread of version 4 sent no job. The plan now will.
        return {}
    run, box = job["run"], job["box"]
    look = Look(step=job["step"], box=box, promise=0.0, usage=total_usage([]))
    try:
        said = await call_model(run, resources, "looks", lambda write: write.look(box))
        look["promise"], look["usage"] = _promise(said), said.usage
    except LimitReached:
        return {"activity": "A limit came before this look."}
    except RequestFailed as failure:
        look["fault"] = str(failure)
    emit(Searched(type="searched", run_id=run["run_id"], round=job["round"], looks=[look]))
    return {"activity": f"The crop {box} gets {look['promise']:.0%}.", "looks": [look]}


def _promise(said: ModelReply) -> float:
    """P(yes). Without logprobs it is 1 or 0."""
    sureness = max(0.5, said.tokens["mean_probability"]) if said.tokens["entropies"] else 1.0
    return round(sureness if _YES.match(said.text) else 1 - sureness, 6)


def plan_search(run: Run, target: Target) -> tuple[SearchPlan | None, list[Caveat]]:
    """None if only the model will choose crops. The warnings say what the search gives up."""
    family, chosen = PROFILES[run["backbone"]], run["settings"]["aim"]
    aim = family.aim if chosen == "auto" else chosen
    if aim == "model" or (aim == "auto" and run["settings"]["max_turns"] == 1):
        return None, []
    plan = SearchPlan(
        cells=GRID_CELLS,
        steps=CLOSER_STEPS,
        waits_for_model=aim == "auto",
        sees_one_view=family.sees_one_view,
    )
    if cause := _why_no_crop_would_do(run):
        warnings = [caveat("search_skipped", cause=cause)] if chosen == "search" else []
        return ({**plan, "cells": 0, "steps": 0} if family.sees_one_view else None), warnings
    tokens = target.survey.look_tokens or family.vision.tokens([LOOK_SIDE, LOOK_SIDE])
    if tokens <= DEAR_LOOK_TOKENS:
        return plan, []
    warning = caveat("search_shortened", tokens=tokens, advice=target.dialect.look_advice)
    shortened: SearchPlan = {**plan, "cells": FEWER_CELLS, "steps": FEWER_STEPS}
    return shortened, [warning] if aim == "search" else []


def _why_no_crop_would_do(run: Run) -> str | None:
    if len(run["images"]) > 1:
        return "it works on one image or page, which --pages can choose"
    if run["asks_for"] != "short" or needs_whole_picture(run["question"], options_of(run)):
        return "the question needs the whole picture"
    return None
