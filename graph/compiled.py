"""What our compiled graphs do as a call or an edit comes in, before LangGraph takes over."""

from typing import Any

from langchain_core.runnables import RunnableConfig, ensure_config
from langgraph.graph import StateGraph
from langgraph.graph.state import CompiledStateGraph
from langgraph.types import Checkpointer

from ..fields.schema import check_schema
from ..nodes.resources import Invocation
from ..settings import MAX_WIDTH
from .stage import INVOCATION

Graph = CompiledStateGraph[Any, Any, Any, Any]
Builder = StateGraph[Any, Any, Any, Any]
ENOUGH_STEPS = 10_000
"""A tool or a batch inherits LangChain's limit of 25. Rounds and turns have their own bounds."""


class QuestionGraph(CompiledStateGraph[Any, Any, Any, Any]):
    def stream(self, input: Any, config: RunnableConfig | None = None, **options: Any) -> Any:
        return super().stream(_storable(input), _for_one_call(config), **options)

    def astream(self, input: Any, config: RunnableConfig | None = None, **options: Any) -> Any:
        return super().astream(_storable(input), _for_one_call(config), **options)


def compiled(builder: Builder, name: str, checkpointer: Checkpointer) -> Graph:
    # `invoke` would otherwise size its thread pool by the cores, and run only part of a round.
    graph = builder.compile(checkpointer, name=name).with_config(max_concurrency=2 * MAX_WIDTH)
    graph.__class__ = QuestionGraph  # `compile` has no way to name a subclass.
    return graph


def _storable(given: Any) -> Any:
    """A checkpointer cannot store a pydantic class, so it is written out as a JSON Schema."""
    if isinstance(given, dict) and isinstance(given.get("answer_schema"), type):
        return given | {"answer_schema": check_schema(given["answer_schema"])}
    return given


def _for_one_call(config: RunnableConfig | None) -> RunnableConfig:
    """With a clock and quotas of its own, which no edit of the state can reach."""
    own = config or {}
    # LangGraph drops an inherited `configurable` for one that is given, unless it is merged here.
    configurable = ensure_config(own)["configurable"] | {INVOCATION: Invocation()}
    steps = max(own.get("recursion_limit", 0), ENOUGH_STEPS)
    return {**own, "configurable": configurable, "recursion_limit": steps}
