"""Algorithm 1 as a state machine."""

from typing import Any

from langgraph.graph import END, START, StateGraph
from langgraph.graph.state import CompiledStateGraph
from langgraph.types import Checkpointer

from ..method.settings import MAX_WIDTH, Settings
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
from .routes import Route, after_audit, after_gate, after_think, next_round
from .schemas import Answer, Question, context_schema
from .stage import Stage

Graph = CompiledStateGraph[Any, Any, Any, Any]
Builder = StateGraph[Any, Any, Any, Any]


def build_graph(settings: Settings | None = None, checkpointer: Checkpointer = None) -> Graph:
    """The TTSP graph: `image`, `question` and `options` in; `answer` and `result` out.

    As a node of another graph it uses that graph's checkpointer.
    """
    return question_graph(Resources(settings or Settings()), checkpointer)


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
    onward = ["search", "sample", "readout"]
    builder.add_conditional_edges("prepare", Route(next_round), ["search", "sample"])
    builder.add_conditional_edges("search", Route(next_round), onward)
    builder.add_edge("sample", "gate")
    builder.add_conditional_edges("gate", Route(after_gate), ["audit", *onward])
    builder.add_conditional_edges("audit", Route(after_audit), ["review", *onward])
    builder.add_conditional_edges("review", Route(next_round), onward)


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
    return builder.compile(checkpointer, name=name).with_config(max_concurrency=2 * MAX_WIDTH)
