"""A run as a conversation on LangGraph's `messages` stream. None of it enters the state."""

from typing import Any
from uuid import uuid4

from langchain_core.messages import AIMessage, BaseMessage, HumanMessage, ToolMessage
from langgraph.graph.message import push_message

from ..concurrency import in_thread
from ..lookups import pictures_of
from ..media.images.store import ImageStore, data_url
from ..media.previews import picture_block
from ..records import Box, Call, Picture, Run, Trace
from ..settings import RunSettings
from .presenter import describe_trace

THUMBNAIL_SIDE = 320


def narrate(text: str, speaker: str, round_number: int, settings: RunSettings) -> str:
    """Stream `text` if the settings ask for that, and return it."""
    if settings.stream_traces:
        _push(AIMessage(text), speaker, {"ttsp_round": round_number})
    return text


async def narrate_trace(trace: Trace, run: Run, images: ImageStore) -> None:
    """All at once, so that the traces of a round are not interleaved."""
    for message in await in_thread(_conversation, trace, run, images):
        _push(message, trace["id"], {"ttsp_round": trace["round"], "ttsp_trace": trace["id"]})


def show_pictures(pictures: list[dict[str, Any]], run: Run) -> None:
    """Those of a review. An inbox reads its request as Markdown, which draws no inline picture."""
    titles = "; ".join(picture["metadata"]["name"] for picture in pictures)
    caption = {"type": "text", "text": f"To review, of run {run['run_id']}: {titles}"}
    _push(HumanMessage([caption, *pictures]), "review", {})


def _conversation(trace: Trace, run: Run, images: ImageStore) -> list[BaseMessage]:
    heading = f"Round {trace['round']}, trace {trace['id']}"
    messages: list[BaseMessage] = []
    for turn in trace["turns"]:
        words = turn["text"] or ("The search aims this trace." if "aimed" in turn else "")
        calls = {f"{trace['id']}-{call['id']}": call for call in turn["calls"]}
        written = [
            {"id": name, "name": call["name"], "args": call["arguments"] or {}}
            for name, call in calls.items()
        ]
        text = "\n\n".join(filter(None, [f"{heading}:", turn["reasoning"], words]))
        messages.append(AIMessage(text, tool_calls=written))
        for name, call in calls.items():
            reply = call.get("reply", "It was not answered.")
            messages.append(ToolMessage(f"{heading}: {reply}", tool_call_id=name))
        # Front ends draw a picture in a user's message, and print one in a tool's as text.
        for picture, box in (one for call in turn["calls"] for one in _shown_by(call, run)):
            url = data_url(images.fitted(picture, box, THUMBNAIL_SIDE, THUMBNAIL_SIDE), "JPEG")
            caption = {"type": "text", "text": f"{heading} sees {box}"}
            # Studio is documented to draw the first form, and agent-chat-ui draws the second.
            forms = [{"type": "image_url", "image_url": {"url": url}}, picture_block(url)]
            messages.append(HumanMessage([caption, *forms]))
    return [*messages, AIMessage(describe_trace(trace, run))]


def _shown_by(call: Call, run: Run) -> list[tuple[Picture, Box]]:
    if "crop" in call:
        return [(run["images"][call["crop"]["image"]], call["crop"]["box"])]
    return [(picture, [0, 0, *picture["size"]]) for picture in pictures_of(call)]


def _push(message: BaseMessage, speaker: str, labels: dict[str, Any]) -> None:
    message.id, message.name, message.response_metadata = str(uuid4()), speaker, labels
    push_message(message, state_key=None)
