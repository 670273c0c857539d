"""Check the question, keep its images, and try the endpoint before the first fan-out."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any, Literal, cast

from langchain_core.messages import BaseMessage, HumanMessage

from ..method.answers.intent import form_asked_for
from ..method.errors import InputError
from ..method.fields.schema import check_schema
from ..method.pools import new_run_id
from ..method.question import MAX_INSTRUCTIONS_LENGTH, check_question
from ..method.records import FORMAT_VERSION, EarlierTurn, FormName, Run
from ..prompts.digests import latest_that_fit
from ..prompts.messages import conversation_for
from ..prompts.tokens import LEAST_ROOM_TO_ANSWER, prompt_tokens
from ..serving.client.chat_model import chat_model
from ..serving.client.dialects import LLAMA_CPP
from ..serving.client.probe import Target, concede, identify, probe
from ..tools.images.intake import Added, add_images
from ..tools.threads import in_thread
from .first_views import draw_first_views, with_first_views
from .resources import OutOfTime, Resources
from .search import plan_search
from .state import RunState, Update


async def prepare(state: RunState, resources: Resources) -> Update:
    if missing := [key for key in ("image", "question") if key not in state]:
        raise InputError(
            f"The input has no `{missing[0]}`. TTSP reads the keys `image`, `question` and "
            "`options`, and writes `answer` and `result`. If your graph has other names, call "
            "TTSP from a node that renames them."
        )
    run, warnings = await start_run(
        state["image"],
        state["question"],
        state.get("options"),
        resources,
        state.get("earlier_turns") or [],
        state.get("answer_schema"),
        state.get("instructions"),
    )
    is_slow = (await identify(resources.settings)).dialect is LLAMA_CPP
    return {
        "run": run,
        "round": 0,
        "first_alone": is_slow and resources.settings.adaptive,
        "traces": None,
        "looks": [],
        "ledgers": [],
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
) -> tuple[Run, list[str]]:
    text, choices = check_question(question, options, has_schema=schema is not None)
    run_id = resources.run_id or new_run_id()
    asked: dict[str, Any] = {"run_id": run_id, "question": text, "options": choices}
    if schema is not None:
        asked["answer_schema"] = await asyncio.to_thread(check_schema, schema)
    if instructions:
        storable = str(instructions).encode(errors="replace").decode()
        asked["instructions"] = storable[:MAX_INSTRUCTIONS_LENGTH]
    added = await add_images(resources.images, image, run_id)
    async with resources.images.in_use(run_id, added.pictures):
        run, warnings = await _fit_to_endpoint(asked, added, earlier, resources)
    return run, added.warnings + warnings


async def _fit_to_endpoint(
    asked: dict[str, Any],
    added: Added,
    earlier: Sequence[EarlierTurn],
    resources: Resources,
) -> tuple[Run, list[str]]:
    while True:
        target = await identify(resources.settings, afresh=True)
        settings, concessions = concede(resources.settings, target)
        run: Run = {
            "format_version": FORMAT_VERSION,
            **cast(Run, asked),
            "images": added.pictures,
            "model": target.model,
            "backbone": target.backbone,
            "settings": settings.stored(),
            "concessions": concessions,
        }
        run["asks_for"] = _form_to_ask_for(run)
        if kept := latest_that_fit(earlier, target.context_tokens // 8):
            run["earlier_turns"] = kept
        if target.survey.image_cost:
            run["image_cost"] = asdict(target.survey.image_cost)
        plan, warnings = plan_search(run, target)
        if plan:
            run["search"] = plan
        with suppress(OutOfTime):  # No trace will have a turn, so a resume prepares anew.
            async with resources.in_time():
                run = await in_thread(with_first_views, run, resources.images, target)
                _check_length(run, target)
                warnings += await draw_first_views(run, added, resources.images)
                warnings += await _try_first_prompt(run, target, resources.for_run(run))
        # Some servers tell their context only by refusing a prompt.
        if (await identify(resources.settings)).context_tokens >= target.context_tokens:
            return run, target.warnings + warnings


def _form_to_ask_for(run: Run) -> FormName:
    chosen: FormName | Literal["auto"] = run["settings"]["answer_as"]
    if "answer_schema" in run:
        return "object"
    if run["options"]:
        return "short"
    return form_asked_for(run["question"]) if chosen == "auto" else chosen


def _check_length(run: Run, target: Target) -> None:
    if (needed := prompt_tokens(run, "", []) + LEAST_ROOM_TO_ANSWER) > target.context_tokens:
        raise InputError(
            f"The question and its images need about {needed:,} tokens, and the context is "
            f"{target.context_tokens:,}. Shorten the question, choose fewer --pages, "
            "or raise --context-tokens."
        )


async def _try_first_prompt(run: Run, target: Target, resources: Resources) -> list[str]:
    """It is round 1's own, so it also uploads the images and fills the prefix cache."""
    resources.spend("other calls")
    conversation = conversation_for(run, resources.images, target.layout)
    if "search" in run and run["search"]["sees_one_view"]:  # It may never need the whole picture.
        messages: list[BaseMessage] = [HumanMessage("Hello")]
    else:
        messages = await in_thread(conversation.messages, "", [])
    model = await chat_model(resources.settings, target.model)
    parameters = conversation.tool_parameters() | resources.keeping
    return await probe(model, resources.settings, target, messages, **parameters)
