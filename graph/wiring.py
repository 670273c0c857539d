"""Algorithm 1 as a state machine.

    prepare -> plan -> (Send × K) sample -> gate -> n < N ? audit -> plan ...
                                                          : plan -> readout

A node that has a choice returns a `Command`. The edges that it may take are named here.
"""

from collections.abc import Sequence
from typing import Any

from langchain_core.tools import BaseTool
from langgraph.graph import END, START, StateGraph
from langgraph.types import Checkpointer

from ..method.signals import OwnSignal
from ..nodes.answer import answer
from ..nodes.audit import audit
from ..nodes.crop import crop
from ..nodes.gate import gate
from ..nodes.plan import plan
from ..nodes.prepare import prepare
from ..nodes.readout import readout
from ..nodes.resources import Resources
from ..nodes.review import review
from ..nodes.sample import announce
from ..nodes.search import search
from ..nodes.state import RunState, TraceJob, TraceOutput, TraceState
from ..nodes.think import think
from ..nodes.variant import Variant
from ..serving.models.provider import ChatModel
from ..settings import Settings
from .compiled import Builder, Graph, compiled, store_as_deltas
from .schemas import Answer, Question, context_schema
from .stage import Node, Stage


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
    builder = question_builder(Resources(settings, variant=variant), as_deltas=True)
    return compiled(builder, "ttsp", checkpointer)


def question_graph(
    resources: Resources, checkpointer: Checkpointer = None, given: Any = Question
) -> Graph:
    """Each of its checkpoints is whole, so that a store of ours need keep only the last."""
    return compiled(question_builder(resources, given), "ttsp", checkpointer)


def continuing_graph(resources: Resources) -> Graph:
    """Its input is the state of a run, which it takes on from the gate."""
    return compiled(question_builder(resources, RunState, "gate"), "ttsp", None)


def question_builder(
    resources: Resources, given: Any = Question, start: str = "prepare", as_deltas: bool = False
) -> Builder:
    builder: Builder = StateGraph(
        RunState, context_schema(resources.settings), input_schema=given, output_schema=Answer
    )
    add_stages(builder, resources, as_deltas)
    builder.add_edge(START, start)
    builder.add_edge("readout", END)
    return builder


def add_stages(
    builder: Builder,
    resources: Resources,
    as_deltas: bool,
    first: Node = prepare,
    last: Node = readout,
) -> None:
    """Everything from `prepare` to `readout`."""
    ways: dict[Node, dict[str, str]] = {
        plan: {"sample": "K traces", "search": "the model cannot aim", "readout": "done"},
        gate: {"audit": "n < N", "plan": "n = N, or no audit is due"},
        audit: {"review": "a person reviews", "plan": "next round"},
    }
    for node in (first, plan, search, gate, audit, review, last):
        builder.add_node(node.__name__, Stage(node, resources), destinations=ways.get(node))
    builder.add_node("sample", trace_graph(resources, as_deltas) | Stage(announce, resources))
    builder.add_edge("prepare", "plan")
    builder.add_edge("search", "plan")
    builder.add_edge("sample", "gate")
    builder.add_edge("review", "plan")
    if as_deltas:
        store_as_deltas(builder, result=dict)


def trace_graph(resources: Resources, as_deltas: bool = False) -> Graph:
    """One trace τ: the model thinks and zooms until it answers."""
    builder: Builder = StateGraph(TraceState, input_schema=TraceJob, output_schema=TraceOutput)
    ways = {"crop": "it calls a tool", "answer": "it answers", "think": "it breaks the schema"}
    builder.add_node("think", Stage(think, resources), destinations=ways)
    back = {"think": "each call is answered"}
    builder.add_node("crop", Stage(crop, resources), destinations=back)
    builder.add_node("answer", Stage(answer, resources))
    builder.add_edge(START, "think")
    builder.add_edge("answer", END)
    if as_deltas:
        store_as_deltas(builder, run=dict, turns=list)
    return builder.compile(name="trace")
