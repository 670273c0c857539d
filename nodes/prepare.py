"""Check the question, keep its images, and try the endpoint before the first fan-out."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any, cast

from langgraph.types import Overwrite

from ..answers.intent import read_intent
from ..concurrency import in_thread
from ..errors import InputError, LimitReached
from ..media.images.intake import Added, add_images
from ..method.pools import new_run_id
from ..prompts.digests import latest_that_fit
from ..prompts.first_views import draw_first_views, turned_upright, with_first_views
from ..prompts.tokens import LEAST_ROOM_TO_ANSWER, prompt_tokens
from ..question import as_asked
from ..records import FORMAT_VERSION, Caveat, EarlierTurn, Run
from ..results.caveats import caveat, caveats
from ..serving.client.faults import PictureTooLarge
from ..serving.client.probe import Target, concede
from ..serving.engines.registry import FALLBACKS, is_built_in
from ..serving.profiles import profile_of, vision_of
from ..text import counted
from ..tools.users_own import schema_of
from .calls import requests_for
from .resources import Resources
from .search import plan_search
from .state import RunState, Update
from .tasks import task_of
from .variant import Variant

NOT_FOR_A_SMALL_MODEL = {"system.jinja", "question.jinja", "task.jinja", "guidance.jinja"}
LEAST_VIEW_TOKENS = 64


async def prepare(state: RunState, resources: Resources) -> Update:
    needed = ["image"] if state.get("answer_schema") else ["image", "question"]
    if missing := [key for key in needed if key not in state]:
        raise InputError(
            f"The input has no `{missing[0]}`. TTSP reads the keys `image`, `question` and "
            "`options`, and writes `answer` and `result`. If your graph has other names, call "
            "TTSP from a node that renames them."
        )
    run, warnings = await start_run(
        state["image"],
        state.get("question"),
        state.get("options"),
        resources,
        state.get("earlier_turns") or [],
        state.get("answer_schema"),
        state.get("instructions"),
    )
    is_slow = (await resources.model.identify(resources.settings)).is_slow
    return {
        "activity": f"Asking {run['model']} about {counted(len(run['images']), 'image')}.",
        "run": run,
        "votes": {},
        "round": 0,
        "first_alone": is_slow and resources.settings.adaptive,
        "traces": Overwrite({}),
        "looks": Overwrite([]),
        "ledgers": Overwrite([]),
        "warnings": warnings,
        "stop_reason": None,
        "answer": None,
        "result": None,
    }


async def start_run(
    image: object,
    question: object,
    options: object,
    resources: Resources,
    earlier: Sequence[EarlierTurn] = (),
    schema: object = None,
    instructions: object = None,
) -> tuple[Run, list[Caveat]]:
    run_id = resources.run_id or new_run_id()
    asked = await asyncio.to_thread(as_asked, question, options, schema, instructions)
    added = await add_images(resources.images, image, run_id)
    async with resources.images.in_use(run_id, added.pictures):
        run, warnings = await _fit_to_endpoint(
            {"run_id": run_id, **asked}, added, earlier, resources
        )
    if is_built_in(resources.settings) and (cause := FALLBACKS.get(run["model"])):
        warnings.insert(0, caveat("model_fallback", cause=cause))
    return run, caveats("image", added.warnings) + warnings


async def _fit_to_endpoint(
    asked: dict[str, Any],
    added: Added,
    earlier: Sequence[EarlierTurn],
    resources: Resources,
) -> tuple[Run, list[Caveat]]:
    smaller_view = None
    while True:
        target = await resources.model.identify(resources.settings, afresh=True)
        target = replace(target, view_tokens=smaller_view or target.view_tokens)
        settings, concessions = concede(resources.settings, target, bool(resources.variant.signal))
        run: Run = {
            "format_version": FORMAT_VERSION,
            **cast(Run, asked),
            "images": added.pictures,
            "model": target.model,
            "backbone": target.backbone,
            "settings": settings.stored(),
            "concessions": concessions,
        }
        run["asks_for"] = task_of(run, settings).form()
        run["intent"] = sorted(read_intent(run["question"]))
        if kept := latest_that_fit(earlier, target.context_tokens // 8):
            run["earlier_turns"] = kept
        run = _with_variant(run, resources.variant)
        if target.survey.image_cost:
            run["image_cost"] = asdict(target.survey.image_cost)
        plan, warnings = plan_search(run, target)
        if plan:
            run["search"] = plan
        with suppress(LimitReached):  # No trace will have a turn, so a resume prepares anew.
            async with resources.in_time():
                run = await in_thread(with_first_views, run, resources.images, target)
                _check_length(run, target)
                run, turned = await turned_upright(run, resources.images)
                flaws = await draw_first_views(run, added, resources.images)
                warnings += caveats("image", turned + flaws)
                try:
                    faults = await _try_first_prompt(run, target, resources.for_run(run))
                except PictureTooLarge as refusal:
                    if not smaller_view or smaller_view > LEAST_VIEW_TOKENS:
                        smaller_view = _half_a_view(run)
                        continue
                    faults = [str(refusal)]
                warnings += caveats("server", faults)
        # Some servers tell their context only by refusing a prompt.
        known = await resources.model.identify(resources.settings)
        if known.context_tokens >= target.context_tokens:
            unused = _about_unused(run, resources.variant)
            return run, caveats("server", target.warnings) + unused + warnings


def _half_a_view(run: Run) -> int:
    largest = max(vision_of(run).tokens(picture["shown_size"]) for picture in run["images"])
    return max(LEAST_VIEW_TOKENS, min(largest, run["settings"]["view_tokens"] or largest) // 2)


def _with_variant(run: Run, variant: Variant) -> Run:
    if variant.tools:
        run = {**run, "tools": [schema_of(tool, vision_of(run)) for tool in variant.tools.values()]}
    return {**run, "given": variant.names} if variant.names else run


def _about_unused(run: Run, variant: Variant) -> list[Caveat]:
    if not profile_of(run).sees_one_view:
        return []
    unused = [*variant.tools, *sorted(variant.prompts.replaced & NOT_FOR_A_SMALL_MODEL)]
    return [caveat("parts_unused", model=run["model"], parts=", ".join(unused))] if unused else []


def _check_length(run: Run, target: Target) -> None:
    if (needed := prompt_tokens(run, "", []) + LEAST_ROOM_TO_ANSWER) > target.context_tokens:
        raise InputError(
            f"The question and its images need about {needed:,} tokens, and the context is "
            f"{target.context_tokens:,}. Shorten the question, choose fewer --pages, "
            "or raise --context-tokens."
        )


async def _try_first_prompt(run: Run, target: Target, resources: Resources) -> list[str]:
    resources.spend("other calls")
    request = await in_thread(requests_for(run, resources, target).probe)
    return await resources.model.probe(resources.settings, target, request)
