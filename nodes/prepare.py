"""Check the question, keep its images, and try the endpoint before the first fan-out."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any, cast

from langgraph.types import Overwrite

from ..answers.intent import read_intent
from ..concurrency import in_thread
from ..errors import InputError, LimitReached
from ..known import as_prior, known_in, with_known
from ..media.images.intake import Added, add_images
from ..method.pools import new_run_id
from ..own.tools import schema_of
from ..own.variant import Variant
from ..prompts.digests import latest_that_fit
from ..prompts.requests import Requests
from ..prompts.tokens import LEAST_ROOM_TO_ANSWER, prompt_tokens
from ..question import as_asked
from ..records import FORMAT_VERSION, Caveat, EarlierTurn, Ledger, Run
from ..results.caveats import caveat, caveats
from ..results.priors import prior_ledger
from ..search.views import weighs_views
from ..serving.client.faults import PictureTooLarge
from ..serving.client.probe import Target, concede
from ..serving.engines.registry import FALLBACKS, is_built_in
from ..serving.profiles import profile_of, vision_of
from ..settings import RunSettings
from ..text import counted
from ..tools.table import offered_tools
from ..views.first_views import draw_first_views, turned_upright, with_first_views
from .resources import Resources
from .search import plan_search
from .state import RunState, Update
from .tasks import task_of

NOT_FOR_A_SMALL_MODEL = {"system.jinja", "question.jinja", "task.jinja", "guidance.jinja"}
USUAL_SIGNALS = ("entropy", "agreement")
LEAST_VIEW_TOKENS = 64


async def prepare(state: RunState, resources: Resources) -> Update:
    needed = ["image"] if state.get("answer_schema") else ["image", "question"]
    if missing := [key for key in needed if key not in state]:
        raise InputError(
            f"The input has no `{missing[0]}`. TTSP reads the keys `image`, `question` and "
            "`options`, and writes `answer` and `result`. If your graph has other names, call "
            "TTSP from a node that renames them."
        )
    run, warnings = await start_run(state, resources)
    is_slow = (await resources.model.identify(resources.settings)).is_slow
    return {
        "activity": f"Asking {run['model']} about {counted(len(run['images']), 'image')}.",
        "run": run,
        "votes": {},
        "round": 0,
        "first_alone": is_slow and resources.settings.adaptive,
        "traces": Overwrite({}),
        "looks": Overwrite([]),
        "ledgers": Overwrite(prior_of(state.get("prior_ledger"), run, resources.settings)),
        "seconds": 0.0,
        "decision": None,
        "warnings": warnings,
        "stop_reason": None,
        "answer": None,
        "result": None,
    }


def prior_of(given: Any, run: Run, settings: RunSettings) -> list[Ledger]:
    """The ledgers before round 1. A model that is too small for a ledger gets none."""
    if not given or profile_of(run).sees_one_view or not settings.use_ledger:
        return []
    ledger = prior_ledger(as_prior(given), run, settings)
    return [ledger] if ledger else []


async def start_run(given: Mapping[str, Any], resources: Resources) -> tuple[Run, list[Caveat]]:
    """`given` is the graph's input."""
    run_id, known = resources.run_id or new_run_id(), known_in(given)
    asked = await asyncio.to_thread(as_asked, given)
    added = await add_images(resources.images, given["image"], run_id)
    asked |= {"run_id": run_id, "images": with_known(added.by_file, known)}
    if prior := known.get("prior_ledger"):  # A bad one is refused before any request.
        prior_ledger(prior, cast(Run, asked), resources.settings)
    async with resources.images.in_use(run_id, added.pictures):
        run, warnings = await _fit_to_endpoint(
            asked, added, given.get("earlier_turns") or [], resources
        )
    warnings += _about_unused(
        run, resources.variant, has_prior=bool(prior and "images" not in prior)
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
                _check_length(run, target, settings.token_limit)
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
            return run, caveats("server", target.warnings) + warnings


def _half_a_view(run: Run) -> int:
    largest = max(vision_of(run).tokens(picture["shown_size"]) for picture in run["images"])
    return max(LEAST_VIEW_TOKENS, min(largest, run["settings"]["view_tokens"] or largest) // 2)


def _with_variant(run: Run, variant: Variant) -> Run:
    if variant.tools:
        run = {**run, "tools": [schema_of(tool, vision_of(run)) for tool in variant.tools.values()]}
    return {**run, "given": variant.names} if variant.names else run


def _about_unused(run: Run, variant: Variant, has_prior: bool) -> list[Caveat]:
    if not profile_of(run).sees_one_view:
        return []
    unused = [*variant.tools, *sorted(variant.prompts.replaced & NOT_FOR_A_SMALL_MODEL)]
    if weighs_views(run) and (variant.signal or run["settings"]["signal"] not in USUAL_SIGNALS):
        unused.append("the signal")
    if has_prior:
        unused.append("the prior ledger")
    return [caveat("parts_unused", model=run["model"], parts=", ".join(unused))] if unused else []


def _check_length(run: Run, target: Target, token_limit: int | None) -> None:
    if (needed := prompt_tokens(run, "", []) + LEAST_ROOM_TO_ANSWER) > target.context_tokens:
        raise InputError(
            f"The question and its images need about {needed:,} tokens, and the context is "
            f"{target.context_tokens:,}. Shorten the question, choose fewer --pages, "
            "or raise --context-tokens."
        )
    if token_limit and token_limit < (first := needed - LEAST_ROOM_TO_ANSWER):
        raise InputError(
            f"The token limit is {token_limit:,}, and no trace fits: its first prompt has about "
            f"{first:,}. Raise --token-limit, or lower --view-tokens."
        )


async def _try_first_prompt(run: Run, target: Target, resources: Resources) -> list[str]:
    resources.spend("other calls")
    settings, tools = resources.settings, offered_tools(run, vision_of(run))
    requests = Requests(run, settings, resources.images, target, resources.run_id, tools)
    request = await in_thread(requests.probe)
    return await resources.model.probe(resources.settings, target, request)
