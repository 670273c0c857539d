"""Answer a turn's tool calls. A bad call is explained to the model, and never ends the trace."""

from functools import partial
from typing import Literal

from langgraph.types import Command

from ..lookups import crops_of
from ..own.tools import run_tool
from ..prompts.digests import with_reply
from ..prompts.render import render
from ..prompts.tokens import prompt_tokens, room_for_crop
from ..question import MAX_CALLS_PER_TURN
from ..records import Call, Turn
from ..serving.profiles import vision_of
from ..tools.table import TOOLS, Refusal, Workbench, offered_names
from ..tools.zoom import Canvas
from .calls import target_of
from .resources import Resources
from .state import TraceState

LEAST_CROP_TOKENS = 64


async def crop(state: TraceState, resources: Resources) -> Command[Literal["crop", "think"]]:
    """Φ(I, b) for each box that the model gave."""
    run, vision, settings = state["run"], vision_of(state["run"]), resources.settings
    context = (await target_of(run, resources)).context_tokens
    runners = {name: tool.run for name, tool in TOOLS.items()}
    runners |= {name: partial(run_tool, own) for name, own in resources.variant.tools.items()}
    *earlier, asked = state["turns"]
    calls: list[Call] = [call.copy() for call in asked["calls"]]
    turns: list[Turn] = [*earlier, {**asked, "calls": calls}]
    for index, call in enumerate(calls):
        if "reply" in call:
            continue
        room = room_for_crop(prompt_tokens(run, state["guidance"], turns), context, settings)
        largest = vision.area_within(room, settings.view_tokens)
        canvas = Canvas(run["images"], crops_of(turns), vision, largest)
        try:
            if index >= MAX_CALLS_PER_TURN:
                raise Refusal("too many", MAX_CALLS_PER_TURN)
            if room < max(LEAST_CROP_TOKENS, vision.tokens([vision.patch] * 2)):
                raise Refusal("no room")
            if call["name"] not in (names := offered_names(run, vision)):
                raise Refusal("no such tool", names)
            bench = Workbench(run, resources.images, canvas, resources.in_time)
            calls[index] = with_reply(await runners[call["name"]](call, bench), run, room)
        except Refusal as refusal:
            call["refused"] = refusal.why
            call["reply"] = render("refusal", why=refusal.why, detail=refusal.detail, vision=vision)
        if call["name"] in resources.variant.tools and index + 1 < len(calls):
            # A user's tool may be slow or cost money, so its output is saved before the next call.
            return Command(update={"turns": turns}, goto="crop")
    return Command(update={"turns": turns}, goto="think")
