"""Check the question, keep its images, and try the endpoint before the first fan-out."""

import asyncio
import secrets

from ..method.errors import InputError
from ..method.question import check_question
from ..method.records import FORMAT_VERSION, Picture, Run
from ..prompts.messages import Conversation
from ..prompts.tokens import LEAST_ROOM_TO_ANSWER, prompt_tokens
from ..serving.backbones import BACKBONES
from ..serving.client.chat_model import chat_model
from ..serving.client.probe import Target, concede, identify, probe
from ..tools.geometry import shown_size
from ..tools.images.sources import list_sources
from .resources import Resources
from .state import RunState, Update

ROOM_BESIDE_IMAGES = 3072  # A small context must still hold the words and a few crops.


def new_run_id() -> str:
    return secrets.token_hex(6)


async def prepare(state: RunState, resources: Resources) -> Update:
    run, warnings = await start_run(
        state.get("image"), state.get("question"), state.get("options"), resources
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
    while True:
        target = await identify(resources.settings, afresh=True)
        settings, concessions = concede(resources.settings, target)
        run = Run(
            format_version=FORMAT_VERSION,
            run_id=resources.run_id or new_run_id(),
            question=text,
            options=choices,
            images=await asyncio.to_thread(_pictures, digests, target, resources),
            model=target.model,
            backbone=target.backbone,
            settings=settings.stored(),
            concessions=concessions,
        )
        warnings = await _try_first_prompt(run, target, resources.for_run(run))
        # Some servers tell their context only by refusing a prompt.
        if (await identify(resources.settings)).context_tokens >= target.context_tokens:
            return run, target.warnings + warnings


async def _try_first_prompt(run: Run, target: Target, resources: Resources) -> list[str]:
    """It is round 1's own, so it also uploads the images and fills the prefix cache."""
    if (needed := prompt_tokens(run, "", []) + LEAST_ROOM_TO_ANSWER) > target.context_tokens:
        raise InputError(
            f"The question and its images need about {needed:,} tokens, and the context is "
            f"{target.context_tokens:,}. Shorten the question, or raise --context-tokens."
        )
    conversation = Conversation(run, resources.images, target.layout)
    messages = await asyncio.to_thread(conversation.messages, "", [])
    model = await chat_model(resources.settings, target.model)
    tools = conversation.tool_parameters()
    return await probe(model, resources.settings, target, messages, **tools)


def _pictures(digests: list[str], target: Target, resources: Resources) -> list[Picture]:
    vision = BACKBONES[target.backbone].vision
    share = min(target.context_tokens // 2, target.context_tokens - ROOM_BESIDE_IMAGES)
    share = max(share, target.context_tokens // 8)
    most = vision.area_within(max(1, share // len(digests)), target.view_tokens)
    sizes = [list(resources.images.pixels(digest).size) for digest in digests]
    return [
        Picture(
            digest=digest,
            size=size,
            shown_size=shown_size(size, vision, vision.min_image_area, most),
        )
        for digest, size in zip(digests, sizes, strict=True)
    ]
