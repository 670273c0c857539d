"""Check the question, keep its images, and try the endpoint before the first fan-out."""

import asyncio
import secrets

from ..method.errors import InputError
from ..method.question import check_question
from ..method.records import FORMAT_VERSION, Picture, Run
from ..prompts.messages import trace_messages
from ..prompts.tokens import LEAST_ROOM_TO_ANSWER, prompt_tokens
from ..serving.backbones import BACKBONES
from ..serving.client.chat_model import chat_model
from ..serving.client.probe import Target, identify, probe
from ..tools.geometry import shown_size
from ..tools.images.sources import list_sources
from ..tools.zoom import ZOOM_SCHEMA
from .resources import Resources
from .state import RunState, Update

IMAGES_SHARE_OF_CONTEXT = 0.5


def new_run_id() -> str:
    return secrets.token_hex(6)


async def prepare(state: RunState, resources: Resources) -> Update:
    run, warnings = await start_run(
        state.get("image"), state.get("question"), state.get("options"), resources
    )
    # The trial is round 1's own prompt, so it also uploads the images and fills the prefix cache.
    messages = await asyncio.to_thread(
        trace_messages, run, "", [], resources.images, resources.settings
    )
    model = await chat_model(resources.settings, run["model"])
    warnings += await probe(
        model, resources.settings, messages, tools=[ZOOM_SCHEMA], tool_choice="auto"
    )
    return {
        "run": run,
        "round": 0,
        "traces": None,
        "ledgers": [],
        "warnings": warnings,
        "stop_reason": None,
        "answer": None,
        "result": None,
    }


async def start_run(
    image: object, question: object, options: object, resources: Resources
) -> tuple[Run, list[str]]:
    text, choices = check_question(question, options)
    store = resources.images
    digests = [await asyncio.to_thread(store.add, source) for source in list_sources(image)]
    target = await identify(resources.settings, afresh=True)
    if target.view_tokens != resources.settings.view_tokens:
        resources = resources.overridden({"view_tokens": target.view_tokens})
    run = Run(
        format_version=FORMAT_VERSION,
        run_id=resources.run_id or new_run_id(),
        question=text,
        options=choices,
        images=await asyncio.to_thread(_pictures, digests, target, resources),
        model=target.model,
        backbone=target.backbone,
        settings=resources.settings.stored(),
    )
    if (needed := prompt_tokens(run, "", []) + LEAST_ROOM_TO_ANSWER) > target.context_tokens:
        raise InputError(
            f"The question and its images need about {needed:,} tokens, and the context is "
            f"{target.context_tokens:,}. Shorten the question, or raise --context-tokens."
        )
    return run, list(target.warnings)


def _pictures(digests: list[str], target: Target, resources: Resources) -> list[Picture]:
    vision = BACKBONES[target.backbone].vision
    tokens = int(target.context_tokens * IMAGES_SHARE_OF_CONTEXT / len(digests))
    most = vision.area_within(tokens, resources.settings.view_tokens)
    sizes = [list(resources.images.pixels(digest).size) for digest in digests]
    return [
        Picture(
            digest=digest,
            size=size,
            shown_size=shown_size(size, vision, vision.min_image_area, most),
        )
        for digest, size in zip(digests, sizes, strict=True)
    ]
