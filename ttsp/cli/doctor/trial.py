"""One real trace, on a picture whose answer can be read only in a crop."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import replace
from typing import Any

from langchain_core.messages import BaseMessage
from PIL import Image, ImageDraw, ImageFont

from ...boxes import VisionProfile, area_of, centre_of, contains_centre
from ...errors import TTSPError
from ...graph.wiring import trace_graph
from ...media.files import MemoryFiles
from ...nodes.calls import target_of
from ...nodes.prepare import start_run
from ...nodes.resources import Resources
from ...nodes.search import plan_search
from ...nodes.state import TraceJob
from ...own.variant import Variant
from ...prompts.messages import Conversation
from ...prompts.tokens import lost_input
from ...records import Box, Call, Run, Trace, Turn
from ...results.assembly import given_up
from ...serving.client.chat_model import LeanChatOpenAI, chat_model
from ...serving.client.faults import RequestFailed, is_about_reply_length
from ...serving.client.negotiation import TRIAL_TOKENS
from ...serving.client.sampling import greedy
from ...serving.profiles import GENERAL, QWEN3, QWEN25, profile_of, vision_of
from ...settings import Settings
from ...tools.geometry import to_pixels, whole
from ...tools.table import offered_tools
from ...tools.zoom import Canvas, plan_crop
from .verdicts import Check, judged

SIZE, VIEW_TOKENS = (7200, 4800), 1024
# Far from the diagonal and the centre, so that each way to misread a box lands elsewhere.
TARGET: Box = [5560, 900, 5960, 1180]
CODE, CODE_PIXELS = "7394", 18  # Under three pixels high in the first view.
QUESTION = "What number is printed on the white label with the red frame?"
LEAST_IMAGE_TOKENS = 10  # More than a placeholder for a dropped image.


def draw_trial() -> Image.Image:
    image = Image.new("RGB", SIZE, (70, 76, 86))
    draw = ImageDraw.Draw(image)
    draw.rectangle(TARGET, fill="white", outline=(225, 30, 35), width=30)
    draw.text(centre_of(TARGET), CODE, "black", ImageFont.load_default(CODE_PIXELS), anchor="mm")
    return image


async def prompt_length(model: LeanChatOpenAI, messages: list[BaseMessage], **tools: Any) -> int:
    """By the server's own count, or 0 if it gives none."""
    try:
        reply = await model.complete(messages, **greedy(0, TRIAL_TOKENS), **tools)
    except RequestFailed as failure:
        if is_about_reply_length(failure):
            return 0
        raise
    return reply.usage["prompt_tokens"]


async def check_trace(settings: Settings) -> AsyncIterator[Check]:
    view = min(VIEW_TOKENS, settings.view_tokens or VIEW_TOKENS)
    short = settings.changed(view_tokens=view, max_turns=4)
    resources = Resources(short, MemoryFiles(), variant=Variant.of(short))
    try:
        asked = {"image": await asyncio.to_thread(draw_trial), "question": QUESTION}
        run, _ = await start_run(asked, resources)
        resources = resources.for_run(run)
        if profile_of(run).sees_one_view:  # It has no tool to try.
            yield await _check_aim(run, None, resources)
            return
        job = TraceJob(run=run, round=1, slot=0, pool="fresh", guidance="")
        (trace,) = (await trace_graph(resources).ainvoke(job))["traces"].values()
        if not trace["turns"]:
            raise RequestFailed(trace["reason"])
        yield await _check_zoom(run, trace, resources)
        yield await _check_aim(run, trace, resources)
        if trace["boxes"]:
            yield _check_box(run, trace)
        yield await _check_crop(run, trace, resources)
    except (TTSPError, RequestFailed) as error:
        yield Check("trace", "failed", str(error))
        return
    if unscored := given_up({**run, "concessions": []}, [trace]):
        yield Check("scores", "warning", f"The server {unscored[0]}.")
    yield _check_answer(trace)


async def _model_and_conversation(
    run: Run, resources: Resources
) -> tuple[LeanChatOpenAI, Conversation]:
    target = await target_of(run, resources)
    model = await chat_model(resources.settings, target.model)
    tools = offered_tools(run, vision_of(run))
    return model, Conversation(run, resources.images, target.layout, tools)


async def _check_aim(run: Run, trace: Trace | None, resources: Resources) -> Check:
    """Says who will choose the crops of a question about a detail."""
    target = await target_of(run, resources)
    plan, warnings = plan_search(run, target)
    if plan is None:
        return Check("aim", "ok", "the model will choose its crops")
    if plan["waits_for_model"] and trace and trace["boxes"]:
        return Check("aim", "ok", "the model will choose its crops, unless it does not zoom")
    cost = f", at {target.survey.look_tokens:,} tokens a look" * bool(target.survey.look_tokens)
    return judged("aim", [one["text"] for one in warnings], f"a search will choose the crops{cost}")


async def _check_zoom(run: Run, trace: Trace, resources: Resources) -> Check:
    if trace["boxes"]:
        return Check("zoom", "ok", "the model zoomed")
    if calls := [call for turn in trace["turns"] for call in turn["calls"]]:
        elsewhere = _other_convention(run, calls)
        return Check("zoom", "warning", f"No call was usable. {calls[0].get('reply')} {elsewhere}")
    model, conversation = await _model_and_conversation(run, resources)
    if tools := conversation.tool_parameters():
        messages = conversation.messages("", [])
        bare = await prompt_length(model, messages)
        if bare and await prompt_length(model, messages, **tools) <= bare:
            detail = (
                "The model is never shown the tool: the prompt is as long without it. Give the "
                "server a chat template that renders tools, or for Qwen2.5-VL set --backbone."
            )
            return Check("zoom", "failed", detail)
    return Check("zoom", "warning", "The model was offered the tool, and did not zoom.")


def _lands(box: Box | None) -> bool:
    """It takes in the number, and is no mere half of the picture."""
    if box is None:
        return False
    return area_of(box) <= SIZE[0] * SIZE[1] / 4 and contains_centre(box, TARGET)


def _check_box(run: Run, trace: Trace) -> Check:
    if any(map(_lands, trace["boxes"])):
        return Check("box", "ok", "it landed on the target")
    if elsewhere := _other_convention(run, trace["turns"][0]["calls"]):
        return Check("box", "failed", f"The box missed the target. {elsewhere}")
    return Check("box", "warning", f"The box {trace['boxes'][0]} missed the target, {TARGET}.")


def _other_convention(run: Run, calls: list[Call]) -> str:
    view = whole(run["images"][0], 0)
    conventions: list[tuple[str, VisionProfile, list[int]]] = [
        ("0 to 1000, x first: set --backbone qwen3-vl or general", QWEN3, []),
        ("0 to 1000, y first: set --backbone gemini", replace(GENERAL, y_first=True), []),
        ("pixels of the view: set --backbone qwen2.5-vl", QWEN25, view["shown_size"]),
        ("pixels of the original, which no backbone reads", QWEN25, list(SIZE)),
    ]
    for call in calls:
        bbox = (call["arguments"] or {}).get("bbox_2d")
        if isinstance(bbox, list) and [type(n) in (int, float) for n in bbox] == [True] * 4:
            for name, vision, extent in conventions:
                if _lands(to_pixels(bbox, {**view, "shown_size": extent}, vision)):
                    return f"It would land if boxes were {name}."
    return ""


async def _check_crop(run: Run, trace: Trace, resources: Resources) -> Check:
    """The same conversation with and without a crop, so it needs no zoom of the model's own."""
    vision, (model, conversation) = vision_of(run), await _model_and_conversation(run, resources)
    canvas = Canvas(run["images"], [], vision, vision.area_within(resources.settings.view_tokens))
    crop = plan_crop(canvas, [0, 0, 100, 100], "", 0)
    call = Call(id="call_0_0", name="image_zoom_in_tool", arguments={}, reply="Here.", crop=crop)
    turn: Turn = {**trace["turns"][0], "reasoning": "", "text": "", "calls": [call]}
    *earlier, reply = conversation.messages("", [turn])
    words = [part for part in reply.content if isinstance(part, dict) and "text" in part]
    lengths = [
        await prompt_length(model, [*earlier, last], **conversation.tool_parameters())
        for last in (reply.model_copy(update={"content": words or "."}), reply)
    ]
    if not all(lengths):
        return Check("crop", "warning", "The server counts no tokens, so this cannot be checked.")
    if lengths[1] - lengths[0] < min(LEAST_IMAGE_TOKENS, vision.tokens(crop["shown_size"]) // 2):
        detail = "The crop does not reach the model: the prompt is as long without it."
        return Check("crop", "failed", f"{detail} Check the server's context and chat template.")
    target = await target_of(run, resources)
    return judged("crop", lost_input(run, [trace], target), "it reached the model")


def _check_answer(trace: Trace) -> Check:
    if trace["answer"] is None:
        has_broken = trace["status"] in ("failed", "context_overflow")
        detail = f"No answer was read. {trace['reason']}"
        return Check("answer", "failed" if has_broken else "warning", detail)
    if CODE in trace["answer"]:
        return Check("answer", "ok", f"read, and right: {CODE}")
    return Check("answer", "warning", f"Read, but wrong: {trace['answer'][:40]}, not {CODE}.")
