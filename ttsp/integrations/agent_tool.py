"""TTSP as a tool for a LangChain agent."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

from langchain_core.messages import BaseMessage
from langchain_core.tools import BaseTool, StructuredTool, ToolException
from langgraph.prebuilt import InjectedState
from pydantic import Field, WithJsonSchema

from ..errors import InputError, TTSPError
from ..fields.schema import SchemaSource, check_schema
from ..graph.schemas import Question
from ..graph.wiring import build_graph
from ..media.chat_messages import attachments, readable
from ..method.signals import OwnSignal
from ..records import RunResult
from ..results.presenter import as_text
from ..serving.models.provider import ChatModel
from ..settings import Settings
from .tool_surface import HINT, TOOL_DESCRIPTION, TOOL_NAME, split_pages

_ONE = [{"type": "string"}, {"type": "integer"}]
_ONE_OR_MORE = {"anyOf": [*_ONE, {"type": "array", "items": {"anyOf": _ONE}}]}


class Inspection(Question):
    image: Annotated[Any, WithJsonSchema(_ONE_OR_MORE)] = Field(
        None,
        description="Leave it out for the latest images that the user attached. Otherwise an "
        "attachment's number, from 1 for the first in the chat; a path; a URL; or a list of those. "
        + HINT,
    )
    question: str = Field(description="What to find out about the image.")
    state: Annotated[Any, InjectedState] = None


def as_tool(
    settings: Settings | None = None,
    *,
    schema: SchemaSource | None = None,
    name: str = TOOL_NAME,
    description: str = TOOL_DESCRIPTION,
    model: ChatModel | None = None,
    auditor: ChatModel | None = None,
    tools: Sequence[BaseTool] = (),
    signal: OwnSignal | None = None,
) -> BaseTool:
    """TTSP as a tool. The agent reads the answer and its evidence, and `artifact` is the result.

    Args:
        settings: The budget and the endpoint. By default they come from `TTSP_*` variables.
        schema: The fields that every call reads. Without one, the agent may give its own.
        name: The tool's name, as the agent sees it.
        description: What the agent is told that it does.
        model, auditor, tools, signal: Your own parts, as for `build_graph`.
    """
    graph = build_graph(settings, model=model, auditor=auditor, tools=tools, signal=signal)
    fixed = {} if schema is None else {"answer_schema": check_schema(schema)}

    def respond(output: dict[str, Any]) -> tuple[str, RunResult]:
        if output["result"] is None:
            raise TTSPError("A review needs the tool to run in an agent that has a checkpointer.")
        return as_text(output["result"]), output["result"]

    def inspect(**call: Any) -> tuple[str, RunResult]:
        with _explained_to_agent():
            return respond(graph.invoke(**_invocation(**call | fixed)))

    async def ainspect(**call: Any) -> tuple[str, RunResult]:
        with _explained_to_agent():
            return respond(await graph.ainvoke(**_invocation(**call | fixed)))

    return StructuredTool(
        name=name,
        description=description,
        args_schema=Inspection,
        func=inspect,
        coroutine=ainspect,
        response_format="content_and_artifact",
        handle_tool_error=True,
    )


def _invocation(image: Any = None, **rest: Any) -> dict[str, Any]:
    image, pages = split_pages(image)
    return {"input": _question(image, **rest), "context": pages or None}


def _question(image: Any, state: Any = None, **rest: Any) -> dict[str, Any]:
    wanted = image if isinstance(image, list | tuple) else [] if image in (None, "") else [image]
    if wanted and not any(map(_is_number, wanted)):
        return {"image": image, **rest}
    by_message = attachments(_messages_in(state))
    attached = [source for sources in by_message for source in sources]
    if not attached:
        raise InputError("The user has attached no image. Give `image` as a path or a URL.")
    if beyond := [n for n in wanted if _is_number(n) and not 1 <= int(n) <= len(attached)]:
        raise InputError(f"There is no attachment {beyond[0]}: they run from 1 to {len(attached)}.")
    chosen = [attached[int(one) - 1] if _is_number(one) else one for one in wanted]
    return {"image": readable(chosen or by_message[-1]), **rest}


def _messages_in(state: Any) -> list[Any]:
    """A `ToolNode` may be given a bare list, or be told another key than `messages`."""
    fields = state if isinstance(state, dict) else getattr(state, "__dict__", {"messages": state})
    lists = [
        value for value in (fields.get("messages"), *fields.values()) if isinstance(value, list)
    ]
    return next((found for found in lists if found and isinstance(found[-1], BaseMessage)), [])


def _is_number(image: object) -> bool:
    return isinstance(image, int) or (
        isinstance(image, str) and image.isdecimal() and len(image) < 4
    )


@contextmanager
def _explained_to_agent() -> Iterator[None]:
    """The agent can mend a bad path or question. It cannot mend an outage, which is raised."""
    try:
        yield
    except InputError as error:
        raise ToolException(str(error)) from None
