"""A trace's messages, derived from its records. Each turn's are a prefix of the next turn's."""

from typing import Any

from langchain_core.messages import AIMessage, BaseMessage, HumanMessage, SystemMessage, ToolMessage

from ..method.records import Call, Crop, Run, Turn
from ..method.settings import RunSettings
from ..serving.backbones import vision_of
from ..tools.geometry import whole
from ..tools.images.store import ImageStore
from .render import harmless, render

Blocks = list[str | dict[Any, Any]]


def trace_messages(
    run: Run, guidance: str, turns: list[Turn], images: ImageStore, settings: RunSettings
) -> list[BaseMessage]:
    """It may decode and encode images, so keep it off the event loop."""
    system, task = system_prompt(run), render("task", run=run)
    if guidance and settings.ledger_position == "system":
        system = f"{guidance}\n\n{system}"
    elif guidance:
        task = f"{guidance}\n\n{task}"
    messages: list[BaseMessage] = [SystemMessage(system), with_images(run, task, images)]
    for turn in turns:
        messages.append(_replayed(turn))
        messages += [_tool_reply(run, call, images) for call in turn["calls"]]
    return messages


def system_prompt(run: Run) -> str:
    return render("system", vision=vision_of(run))


def with_images(run: Run, text: str, images: ImageStore) -> HumanMessage:
    views = [_view(run, whole(p, index), images) for index, p in enumerate(run["images"])]
    blocks: Blocks = [*views, {"type": "text", "text": text}]
    return HumanMessage(blocks)


def _view(run: Run, crop: Crop, images: ImageStore) -> dict[str, Any]:
    digest = run["images"][crop["image"]]["digest"]
    return images.view(digest, crop["box"], crop["shown_size"])


def _replayed(turn: Turn) -> AIMessage:
    text = harmless(turn["text"])
    if turn["reasoning"]:  # Qwen's templates take earlier reasoning from these tags.
        text = f"<think>\n{harmless(turn['reasoning'])}\n</think>\n\n{text}"
    calls = [
        {
            "id": call["id"],
            "name": harmless(call["name"]),
            "args": _defused(call["arguments"] or {}),
        }
        for call in turn["calls"]
    ]
    return AIMessage(text, tool_calls=calls)


def _defused(value: Any) -> Any:
    if isinstance(value, dict):
        return {harmless(key): _defused(part) for key, part in value.items()}
    if isinstance(value, list):
        return list(map(_defused, value))
    return harmless(value) if isinstance(value, str) else value


def _tool_reply(run: Run, call: Call, images: ImageStore) -> ToolMessage:
    text = harmless(call["reply"])
    if "crop" not in call:
        return ToolMessage(text, tool_call_id=call["id"])
    blocks: Blocks = [_view(run, call["crop"], images), {"type": "text", "text": text}]
    return ToolMessage(blocks, tool_call_id=call["id"])
