"""`ttsp doctor`: a run's requests, tried one feature at a time so that each fault shows alone."""

from collections.abc import AsyncIterator, Awaitable
from dataclasses import dataclass
from typing import Literal

from langchain_core.messages import BaseMessage, HumanMessage
from PIL import Image

from ...method.errors import EndpointError
from ...method.settings import Settings
from ...serving.client.chat_model import LeanChatOpenAI, chat_model
from ...serving.client.endpoint import endpoint_for
from ...serving.client.faults import RequestFailed
from ...serving.client.probe import identify, probe
from ...serving.client.sampling import greedy
from ...tools.images.store import data_url
from ...tools.zoom import ZOOM_SCHEMA

Verdict = Literal["ok", "warning", "failed"]
SLOW_ROUTE = (
    "stock route, on which logprobs are slow. For the fast one, install TTSP beside vLLM and "
    "start it with `ttsp serve`, or with VLLM_PLUGINS=ttsp."
)


@dataclass(frozen=True)
class Check:
    name: str
    verdict: Verdict
    detail: str


async def check_endpoint(settings: Settings) -> AsyncIterator[Check]:
    settings = settings.changed(retries=0)
    name = "reachable"
    try:
        await (await endpoint_for(settings)).describe(settings, afresh=True)
        yield Check(name, "ok", str(settings.base_url))
        name = "model"
        target = await identify(settings)
    except EndpointError as error:
        yield Check(name, "failed", str(error))
        return
    yield _verdict(name, target.warnings, f"{target.model}, as {target.backbone}")
    model = await chat_model(settings, target.model)
    hello: list[BaseMessage] = [HumanMessage("Hello")]
    yield await _check("logprobs", probe(model, settings, hello), f"top {settings.top_logprobs}")
    yield await _check("images", _try_images(model, settings), "a trace's images are accepted")
    yield await _check("tool calls", _try_tools(model), "parsed by the server")
    yield _verdict(
        "route", [] if target.has_plugin else [SLOW_ROUTE], "plugin, with packed logprobs"
    )


async def _check(name: str, trial: Awaitable[list[str]], success: str) -> Check:
    try:
        return _verdict(name, await trial, success)
    except (EndpointError, RequestFailed) as error:
        return Check(name, "failed", str(error))


def _verdict(name: str, warnings: list[str], success: str) -> Check:
    return Check(name, "warning" if warnings else "ok", " ".join(warnings) or success)


def _showing(count: int, text: str) -> list[BaseMessage]:
    url = data_url(Image.new("RGB", (256, 256), "grey"), "PNG")
    image = {"type": "image_url", "image_url": {"url": url}}
    return [HumanMessage([*[image] * count, {"type": "text", "text": text}])]


async def _try_images(model: LeanChatOpenAI, settings: Settings) -> list[str]:
    await model.complete(_showing(1, "Hello"), **greedy(0, 1))
    try:
        await model.complete(_showing(settings.max_turns, "Hello"), **greedy(0, 1))
    except RequestFailed as failure:
        return [f"A trace that zooms on every turn needs {settings.max_turns} images. {failure}"]
    return []


async def _try_tools(model: LeanChatOpenAI) -> list[str]:
    messages = _showing(1, "Zoom in on the top left quarter of the image.")
    reply = await model.complete(
        messages, **greedy(0, 512), tools=[ZOOM_SCHEMA], tool_choice="auto"
    )
    if reply.message.tool_calls:
        return []
    if "<tool_call>" in (reply.message.content or ""):
        return [
            "The server left a call in the text, which TTSP recovers. Check --tool-call-parser."
        ]
    return ["The server accepts tools, but the model made no call when asked to zoom."]
