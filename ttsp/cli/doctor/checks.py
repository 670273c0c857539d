"""A run's requests, tried one feature at a time so that each fault shows alone."""

from collections.abc import AsyncIterator

from langchain_core.messages import BaseMessage, HumanMessage
from PIL import Image

from ...errors import EndpointError
from ...media.images.store import data_url
from ...serving.client.chat_model import LeanChatOpenAI, chat_model
from ...serving.client.endpoint import endpoint_for
from ...serving.client.faults import RequestFailed
from ...serving.client.probe import Target, concede, identify, probe
from ...serving.client.sampling import greedy
from ...serving.profiles import PROFILES
from ...settings import Settings
from ...tools.zoom import ZOOM_SCHEMA
from .trial import check_trace, prompt_length
from .verdicts import Check, judged, tried

SLOW_ROUTE = (
    "stock route, on which logprobs are slow. For the fast one, install TTSP beside vLLM and "
    "start it with `ttsp serve`, or with VLLM_PLUGINS=ttsp."
)


async def check_endpoint(settings: Settings) -> AsyncIterator[Check]:
    name = "reachable"
    try:
        server = await (await endpoint_for(settings)).describe(settings.changed(retries=0), True)
        yield Check(name, "ok", f"{settings.base_url}, which is {server.dialect.name}")
        name = "model"
        target = await identify(settings)
        yield judged(name, target.warnings, f"{target.model}, as {target.backbone}")
        name = "logprobs"
        allowed, concessions = concede(settings, target)
    except EndpointError as error:
        yield Check(name, "failed", str(error))
        return
    model = await chat_model(allowed, target.model)
    scoring = _try_logprobs(model, allowed, target, concessions)
    checks = [await tried("logprobs", scoring, f"top {allowed.top_logprobs}")]
    if not PROFILES[target.backbone].sees_one_view:  # A small model gets one view and no tool.
        checks += [
            await tried("images", _try_images(model, allowed), "a trace's images are accepted"),
            await tried("tool calls", _try_tools(model, target), "accepted"),
        ]
    for check in checks:
        yield check
    if target.dialect.supports_full_method:
        slow = [] if target.has_plugin else [SLOW_ROUTE]
        if target.has_plugin and not (await identify(settings)).has_plugin:
            slow = ["stock route, because the plugin failed. Upgrade TTSP beside this vLLM."]
        yield judged("route", slow, "plugin, with packed logprobs")
    if all(check.verdict != "failed" for check in checks):
        async for check in check_trace(settings):
            yield check


async def _try_logprobs(
    model: LeanChatOpenAI, settings: Settings, target: Target, concessions: list[str]
) -> list[str]:
    warnings = await probe(model, settings, target, [HumanMessage("Hello")])
    return [f"The server {concession}." for concession in concessions] + warnings


def _showing(count: int, text: str) -> list[BaseMessage]:
    url = data_url(Image.new("RGB", (256, 256), "grey"), "PNG")
    image = {"type": "image_url", "image_url": {"url": url}}
    return [HumanMessage([*[image] * count, {"type": "text", "text": text}])]


async def _try_images(model: LeanChatOpenAI, settings: Settings) -> list[str]:
    await prompt_length(model, _showing(1, "Hello"))
    try:
        await prompt_length(model, _showing(settings.max_turns, "Hello"))
    except RequestFailed as failure:
        return [f"A trace that zooms on every turn needs {settings.max_turns} images. {failure}"]
    return []


async def _try_tools(model: LeanChatOpenAI, target: Target) -> list[str]:
    tools = {} if target.layout.tools_as_text else {"tools": [ZOOM_SCHEMA], "tool_choice": "auto"}
    messages = _showing(1, "Zoom in on the top left quarter of the image.")
    reply = await model.complete(messages, **greedy(0, 512), **tools)
    said = reply.message
    if said.tool_calls:
        return []
    is_all_reasoning = not said.content and (said.reasoning or said.reasoning_content)
    if reply.finish_reason == "stop" and is_all_reasoning:
        return [
            "The server returns whole replies as reasoning, which TTSP recovers. If the model "
            """does not think, pass --extra-body '{"chat_template_kwargs": """
            """{"enable_thinking": false}}'."""
        ]
    if tools and "<tool_call>" in (said.content or ""):
        return ["The server left a call in the text, which TTSP recovers. Check its tool parser."]
    return []
