"""One step of the search for a model that cannot aim: its plan, or what it says of one crop."""

import re
from operator import methodcaller

from ..answers.absence import says_absent
from ..answers.numbers import number_in
from ..errors import LimitReached
from ..events import Searched, emit
from ..lookups import total_usage
from ..method.entropy import reply_probability
from ..records import Caveat, Look, Run, SearchPlan
from ..results.caveats import caveat
from ..results.presenter import describe_plan
from ..search.crops import CLOSER_STEPS, FEWER_CELLS, FEWER_STEPS, GRID_CELLS, LOOK_SIDE
from ..search.plan import read_plan
from ..serving.client.faults import RequestFailed
from ..serving.client.probe import Target
from ..serving.models.base import ModelReply
from ..serving.profiles import profile_of
from ..text import excerpt
from .calls import RunModel
from .resources import Resources
from .state import LookJob, Update

DEAR_LOOK_TOKENS = 512
_YES_OR_NO = re.compile(r"\W* (?: (?P<yes> yes\b | 是 ) | no\b | [否不没] )", re.VERBOSE | re.I)


async def search(job: LookJob, resources: Resources) -> Update:
    if "ledgers" in job:  # A thread of version 4 sent no job. The plan now will.
        return {}
    run, plan = job["run"], job["run"]["search"]
    try:
        if "kind" not in plan:
            plan = await _ask_for_a_plan(run, resources)
            return {"activity": describe_plan(plan), "run": {**run, "search": plan}}
        # One after the other, so that the engine has the crop in its cache for the second thing.
        looks = [await _look(job, at, resources) for at in range(len(plan["things"]) or 1)]
    except LimitReached:
        return {"activity": "A limit came before this look."}
    emit(Searched(type="searched", run_id=run["run_id"], round=job["round"], looks=looks))
    replies = (str(look.get("count", f"{look['promise']:.0%}")) for look in looks)
    return {"activity": f"The crop {job['box']} gets {' and '.join(replies)}.", "looks": looks}


async def _ask_for_a_plan(run: Run, resources: Resources) -> SearchPlan:
    text, sureness, usage = "", 0.0, total_usage([])
    try:
        reply = await RunModel(run, resources).ask("looks", lambda write: write.plan())
        text, sureness, usage = reply.text, _first_words_probability(reply), reply.usage
    except RequestFailed:
        pass  # The plan is then unsure, which the result says.
    return {**read_plan(run, text, sureness), "usage": usage}


async def _look(job: LookJob, thing: int, resources: Resources) -> Look:
    run, plan = job["run"], job["run"]["search"]
    look = Look(step=job["step"], box=job["box"], promise=0.0, usage=total_usage([]))
    if thing:
        look["thing"] = thing
    write = methodcaller("look", job["box"], (plan["things"] or [""])[thing])
    if plan["kind"] == "count":
        write = methodcaller("count", job["box"])
    try:
        reply = await RunModel(run, resources).ask("looks", write)
    except RequestFailed as failure:
        return {**look, "fault": str(failure)}
    look["usage"], sureness = reply.usage, _first_words_probability(reply)
    if plan["kind"] == "count":
        number = 0 if says_absent(reply.text, run["question"]) else number_in(reply.text)
        if number is not None:
            return {**look, "count": number, "promise": round(reply_probability(reply.tokens), 6)}
    elif said := _YES_OR_NO.match(reply.text):
        sureness = max(0.5, sureness)
        return {**look, "promise": round(sureness if said["yes"] else 1 - sureness, 6)}
    return {**look, "fault": f"The model's reply, {excerpt(reply.text, 40)!r}, is no answer."}


def _first_words_probability(reply: ModelReply) -> float:
    """It is 1 without logprobs, and after a thought, whose first word says nothing."""
    return 1.0 if reply.reasoning else reply.tokens.get("first_probability", 1.0)


def plan_search(run: Run, target: Target) -> tuple[SearchPlan | None, list[Caveat]]:
    """None if only the model will choose crops. The warnings say what the search gives up."""
    family, chosen = profile_of(run), run["settings"]["aim"]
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
        warnings = [caveat("search_skipped", cause=cause)] if aim == "search" else []
        return ({**plan, "cells": 0, "steps": 0} if aim == "search" else None), warnings
    tokens = target.survey.look_tokens or family.vision.tokens([LOOK_SIDE, LOOK_SIDE])
    if tokens <= DEAR_LOOK_TOKENS:
        return plan, []
    warning = caveat("search_shortened", tokens=tokens, advice=target.dialect.look_advice)
    shortened: SearchPlan = {**plan, "cells": FEWER_CELLS, "steps": FEWER_STEPS}
    return shortened, [warning] if aim == "search" else []


def _why_no_crop_would_do(run: Run) -> str | None:
    if len(run["images"]) > 1:
        return "it works on one image or page, which --pages can choose"
    if run["asks_for"] != "short":
        return "it is for short answers, which --answer-as short can ask for"
    return None
