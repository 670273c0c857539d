"""Algorithm 1 as a state machine."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from langchain_core.tools import BaseTool
from langgraph.graph import END, START, StateGraph
from langgraph.graph.state import CompiledStateGraph
from langgraph.types import Checkpointer

from ..fields.schema import check_schema
from ..method.signals import OwnSignal
from ..nodes.answer import answer
from ..nodes.audit import audit
from ..nodes.crop import crop
from ..nodes.gate import gate
from ..nodes.prepare import prepare
from ..nodes.readout import readout
from ..nodes.resources import Resources
from ..nodes.review import review
from ..nodes.sample import announce
from ..nodes.search import search
from ..nodes.state import RunState, TraceJob, TraceOutput, TraceState
from ..nodes.think import think
from ..nodes.variant import Variant
from ..serving.models.users_own import ChatModel
from ..settings import MAX_WIDTH, Settings
from .routes import Route, after_audit, after_gate, after_think, next_round
from .schemas import Answer, Question, context_schema
from .stage import Stage

Graph = CompiledStateGraph[Any, Any, Any, Any]
Builder = StateGraph[Any, Any, Any, Any]


class QuestionGraph(CompiledStateGraph[Any, Any, Any, Any]):
    """It writes out a pydantic class in its input, because a checkpointer cannot store a class."""

    def stream(self, input: Any, *arguments: Any, **options: Any) -> Any:
        return super().stream(_storable(input), *arguments, **options)

    def astream(self, input: Any, *arguments: Any, **options: Any) -> Any:
        return super().astream(_storable(input), *arguments, **options)


def _storable(given: Any) -> Any:
    if isinstance(given, dict) and isinstance(given.get("answer_schema"), type):
        return given | {"answer_schema": check_schema(given["answer_schema"])}
    return given


def build_graph(
    settings: Settings | None = None,
    checkpointer: Checkpointer = None,
    *,
    model: ChatModel | None = None,
    auditor: ChatModel | None = None,
    tools: Sequence[BaseTool] = (),
    signal: OwnSignal | None = None,
) -> Graph:
    """The TTSP graph. It reads `image`, `question`, `options` and `answer_schema`, and writes
    `answer` and `result`.

    Args:
        settings: The budget and the endpoint. By default they come from `TTSP_*` variables.
        checkpointer: Where it saves each step. As a node, it uses its parent's.
        model: A LangChain chat model that takes images, in place of the endpoint.
        auditor: A LangChain chat model for the audits alone.
        tools: LangChain tools that the model is offered beside the zoom.
        signal: A function that scores a finished trace, higher being better.
    """
    settings = settings or Settings()
    variant = Variant.of(settings, model, auditor, tools, signal)
    return question_graph(Resources(settings, variant=variant), checkpointer)


def question_graph(
    resources: Resources, checkpointer: Checkpointer = None, given: Any = Question
) -> Graph:
    builder: Builder = StateGraph(
        RunState, context_schema(resources.settings), input_schema=given, output_schema=Answer
    )
    add_stages(builder, resources)
    builder.add_edge(START, "prepare")
    builder.add_edge("readout", END)
    return compiled(builder, "ttsp", checkpointer)


def add_stages(builder: Builder, resources: Resources) -> None:
    """Everything from `prepare` to `readout`."""
    builder.add_node("prepare", Stage(prepare, resources, starts_run=True))
    builder.add_node("sample", trace_graph(resources) | Stage(announce, resources, within="sample"))
    for node in (search, gate, audit, review, readout):
        builder.add_node(node.__name__, Stage(node, resources))
    route = partial(Route, prompts=resources.variant.prompts)
    onward = ["search", "sample", "readout"]
    builder.add_conditional_edges("prepare", route(next_round), ["search", "sample"])
    builder.add_conditional_edges("search", route(next_round), onward)
    builder.add_edge("sample", "gate")
    builder.add_conditional_edges("gate", route(after_gate), ["audit", *onward])
    builder.add_conditional_edges("audit", route(after_audit), ["review", *onward])
    builder.add_conditional_edges("review", route(next_round), onward)


def trace_graph(resources: Resources) -> Graph:
    builder: Builder = StateGraph(TraceState, input_schema=TraceJob, output_schema=TraceOutput)
    for node in (think, crop, answer):
        builder.add_node(node.__name__, Stage(node, resources, within="sample"))
    builder.add_edge(START, "think")
    builder.add_conditional_edges("think", Route(after_think), ["crop", "think", "answer"])
    builder.add_edge("crop", "think")
    builder.add_edge("answer", END)
    return builder.compile(name="trace")


def compiled(builder: Builder, name: str, checkpointer: Checkpointer) -> Graph:
    # `invoke` would otherwise size its thread pool by the cores, and run only part of a round.
    graph = builder.compile(checkpointer, name=name).with_config(max_concurrency=2 * MAX_WIDTH)
    graph.__class__ = QuestionGraph  # `compile` has no way to name a subclass.
    return graph
