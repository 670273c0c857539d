"""The same graph in the shape of a chat: `messages` in, one more AI message out."""

from typing import Annotated, Any, cast

from langchain_core.messages import AIMessage, AnyMessage, HumanMessage
from langgraph.graph import END, START, StateGraph, add_messages
from langgraph.types import Checkpointer
from pydantic import Field
from typing_extensions import TypedDict

from ..graph.schemas import context_schema
from ..graph.wiring import Builder, Graph, add_stages, compiled
from ..method.errors import InputError
from ..method.records import RunResult
from ..method.settings import Settings
from ..method.wording import explain
from ..nodes.resources import Resources
from ..nodes.state import RunState, Update


class Chat(TypedDict):
    messages: Annotated[
        list[AnyMessage],
        Field(description="The last user message asks about the latest images that the user sent."),
        add_messages,
    ]


class ChatState(RunState, Chat):
    pass


def build_chat_graph(settings: Settings | None = None, checkpointer: Checkpointer = None) -> Graph:
    """A graph that answers the last user message, and appends the answer with its evidence."""
    resources = Resources(settings or Settings())
    builder: Builder = StateGraph(
        ChatState, context_schema(resources.settings), input_schema=Chat, output_schema=Chat
    )
    add_stages(builder, resources)
    builder.add_node(read)
    builder.add_node(reply)
    builder.add_edge(START, "read")
    builder.add_edge("read", "prepare")
    builder.add_edge("readout", "reply")
    builder.add_edge("reply", END)
    return compiled(builder, "ttsp_chat", checkpointer)


def read(state: ChatState) -> Update:
    asked = [message for message in state["messages"] if isinstance(message, HumanMessage)]
    images = next(filter(None, map(_images_in, reversed(asked))), None)
    if not images:
        raise InputError("No user message has an image. Attach one as an image block.")
    return {"image": images, "question": str(asked[-1].text)}


def reply(state: ChatState) -> Update:
    result = cast(RunResult, state["result"])
    prompt, completion = result["usage"]["prompt_tokens"], result["usage"]["completion_tokens"]
    message = AIMessage(
        explain(result),
        response_metadata={key: result[key] for key in ("run_id", "answer", "votes")},
        usage_metadata={
            "input_tokens": prompt,
            "output_tokens": completion,
            "total_tokens": prompt + completion,
        },
    )
    return {"messages": [message]}


def _images_in(message: HumanMessage) -> list[Any]:
    """`content_blocks` brings OpenAI's, Anthropic's and LangChain's image blocks to one form."""
    return [
        f"data:;base64,{block['base64']}" if "base64" in block else block.get("url")
        for block in message.content_blocks
        if block["type"] == "image"
    ]
