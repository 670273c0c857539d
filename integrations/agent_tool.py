"""TTSP as a tool for a LangChain agent."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from langchain_core.runnables import RunnableConfig
from langchain_core.tools import BaseTool, StructuredTool, ToolException

from ..graph.schemas import Question
from ..graph.wiring import build_graph
from ..method.errors import InputError
from ..method.records import RunResult
from ..method.settings import Settings
from ..method.wording import explain

DESCRIPTION = (
    "Answer a question that depends on small details of a large image, by zooming in on it many "
    "times. Returns the answer, the vote behind it, and the evidence with its pixel boxes."
)
# A tool inherits LangChain's limit of 25 steps. Rounds and turns have their own bounds.
ENOUGH_STEPS: RunnableConfig = {"recursion_limit": 10_000}


def as_tool(settings: Settings | None = None) -> BaseTool:
    """The agent reads the answer and its evidence. The message's `artifact` is the result."""
    graph = build_graph(settings)

    def respond(output: dict[str, Any]) -> tuple[str, RunResult]:
        return explain(output["result"]), output["result"]

    def inspect(**question: Any) -> tuple[str, RunResult]:
        with _explained_to_agent():
            return respond(graph.invoke(question, ENOUGH_STEPS))

    async def ainspect(**question: Any) -> tuple[str, RunResult]:
        with _explained_to_agent():
            return respond(await graph.ainvoke(question, ENOUGH_STEPS))

    return StructuredTool(
        name="inspect_image",
        description=DESCRIPTION,
        args_schema=Question,
        func=inspect,
        coroutine=ainspect,
        response_format="content_and_artifact",
        handle_tool_error=True,
    )


@contextmanager
def _explained_to_agent() -> Iterator[None]:
    """The agent can mend a bad path or question. It cannot mend an outage, which is raised."""
    try:
        yield
    except InputError as error:
        raise ToolException(str(error)) from None
