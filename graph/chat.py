"""The same graph in the shape of a chat: `messages` in, one more AI message out."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, cast

from langchain_core.messages import AIMessage, AnyMessage
from langchain_core.tools import BaseTool
from langgraph.graph import END, START, add_messages
from langgraph.types import Checkpointer, Overwrite
from pydantic import Field
from typing_extensions import TypedDict

from ..concurrency import in_thread
from ..hosting.builder import Builder
from ..hosting.going_on import Graph
from ..hosting.integrity import require_whole
from ..hosting.stage import PlainStage
from ..media.chat_messages import left_out, read_chat
from ..media.chat_pictures import with_originals, with_previews
from ..method.signals import OwnSignal
from ..nodes import prepare as preparing
from ..nodes import readout as reading_out
from ..nodes.resources import Resources
from ..nodes.state import Activity, RunState, Update
from ..own.variant import Variant
from ..records import RunResult
from ..results.caveats import caveats, with_caveats
from ..results.presenter import as_summary, as_text, headline
from ..serving.models.provider import ChatModel
from ..settings import Settings
from ..text import excerpt
from .schemas import context_schema
from .wiring import add_stages


class Chat(TypedDict):
    messages: Annotated[
        list[AnyMessage],
        Field(description="The last user message asks about the latest images that the user sent."),
        add_messages,
    ]


class ChatOutput(Activity, Chat):
    pass


class ChatState(Chat, RunState):
    pass


def build_chat_graph(
    settings: Settings | None = None,
    checkpointer: Checkpointer = None,
    *,
    model: ChatModel | None = None,
    auditor: ChatModel | None = None,
    tools: Sequence[BaseTool] = (),
    signal: OwnSignal | None = None,
) -> Graph:
    """A graph that answers the last user message, and appends the answer with its evidence.

    Args:
        settings: The budget and the endpoint. By default they come from `TTSP_*` variables.
        checkpointer: Where it saves each step, and with that the chat.
        model, auditor, tools, signal: Your own parts, as for `build_graph`.
    """
    settings = settings or Settings()
    resources = Resources(settings, variant=Variant.of(settings, model, auditor, tools, signal))
    builder = Builder(
        ChatState, context_schema(resources.settings), input_schema=Chat, output_schema=ChatOutput
    )
    add_stages(builder, resources, first=prepare, last=readout, then="reply")
    builder.add_node("read", PlainStage(read, resources))
    builder.add_node("reply", PlainStage(reply, resources))
    builder.add_edge(START, "read")
    builder.add_edge("read", "prepare")
    builder.add_edge("reply", END)
    return builder.storing(settings).compile(checkpointer, name="ttsp_chat")


async def read(state: ChatState, resources: Resources) -> Update:
    if "run" in state:  # Its earlier turns would be lost too.
        require_whole(state)
    question = read_chat(state["messages"])["question"]
    update: Update = {"activity": f"The question is: {excerpt(question, 200)}"}
    if resources.settings.delta_checkpoints:
        return update
    lighter = await in_thread(with_previews, state["messages"], resources.images)
    return update | {"messages": lighter} if lighter else update


async def prepare(state: ChatState, resources: Resources) -> Update:
    """It takes the images from the messages itself, so that no checkpoint holds them twice."""
    asked: Any = read_chat(await in_thread(with_originals, state["messages"], resources.images))
    update = await preparing.prepare(asked, resources)
    if (last := state.get("result")) and _digests(last) == _digests(update["run"]):
        update["ledgers"] = Overwrite(preparing.prior_of(last, update["run"], resources.settings))
    return update


def _digests(run: Mapping[str, Any]) -> list[str]:
    return [picture["digest"] for picture in run["images"]]


async def readout(state: ChatState, resources: Resources) -> Update:
    """A chat's output has no `answer`, so the update must say it in words."""
    update = await reading_out.readout(state, resources)
    return update | {"activity": f"The answer is: {excerpt(headline(update['result']), 200)}"}


async def reply(state: ChatState, resources: Resources) -> Update:
    if not state["result"]:  # New settings have sent the run back to the gate.
        return {}
    lost = caveats("attachment_left_out", left_out(state["messages"]))
    result = with_caveats(cast(RunResult, state["result"]), lost)
    prompt, completion = result["usage"]["prompt_tokens"], result["usage"]["completion_tokens"]
    message = AIMessage(
        as_text(result),
        response_metadata=as_summary(result)
        | {key: result.get(key) for key in ("question", "asked") if key in result},
        usage_metadata={
            "input_tokens": prompt,
            "output_tokens": completion,
            "total_tokens": prompt + completion,
        },
    )
    whole = await in_thread(with_originals, state["messages"], resources.images)
    restored = [one for one, held in zip(whole, state["messages"], strict=True) if one is not held]
    return {"messages": [*restored, message]}
