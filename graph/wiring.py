"""Algorithm 1 as a state machine.

    prepare -> plan -> (Send × K) sample -> gate -> round < rounds ? audit -> plan ...
                                                                   : readout

A node that has a choice returns a `Command`. The edges that it may take are named here.
"""

from collections.abc import Sequence
from typing import Any, Literal

from langchain_core.tools import BaseTool
from langgraph.graph import END, START
from langgraph.types import Checkpointer

from ..hosting.builder import Builder, TraceBuilder
from ..hosting.going_on import Graph
from ..hosting.stage import FirstStage, Node, Stage
from ..method.signals import OwnSignal
from ..nodes.answer import answer
from ..nodes.audit import audit, is_audit_due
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
from ..own.variant import Variant
from ..serving.models.provider import ChatModel
from ..settings import Settings
from .schemas import Answer, Question, context_schema


def next_round(state: RunState) -> Literal["an audit is due", "round < rounds", "done"]:
    """The loop. An adaptive run may stop early, and so does one that meets a limit."""
    goes_on = state["round"] < state["run"]["settings"]["rounds"] and not state["stop_reason"]
    if is_audit_due(state, goes_on):
        return "an audit is due"
    return "round < rounds" if goes_on else "done"


def add_stages(
    builder: Builder,
    resources: Resources,
    first: Node = prepare,
    last: Node = readout,
    then: str = END,
) -> None:
    """Everything from `prepare` to `readout`."""

    def add_after_the_gate(name: str, node: Node, ways: dict[str, str]) -> None:
        """The gate has sent the run here, and decides anew if the caller changes a setting."""
        stage = Stage(node, resources, returns_to_the_gate=True)
        builder.add_node(name, stage, destinations=ways | {"gate": "new settings"})

    builder.add_node("prepare", FirstStage(first, resources))
    add_after_the_gate(
        "plan", plan, {"sample": "K traces", "search": "it cannot aim", "readout": "stop early"}
    )
    builder.add_node("search", Stage(search, resources))
    builder.add_node("sample", trace_graph(resources) | Stage(announce, resources))
    builder.add_node("gate", Stage(gate, resources))
    add_after_the_gate("audit", audit, {"review": "a person reviews", "plan": "next round"})
    builder.add_node("review", Stage(review, resources))
    add_after_the_gate("readout", last, {then: "the answer"})

    builder.add_edge("prepare", "plan")
    builder.add_edge("search", "plan")
    builder.add_edge("sample", "gate")
    builder.add_conditional_edges(
        "gate",
        next_round,
        {"an audit is due": "audit", "round < rounds": "plan", "done": "readout"},
    )
    builder.add_edge("review", "plan")
    builder.add_edge("readout", then)


def trace_graph(resources: Resources) -> Graph:
    """One trace τ: the model thinks and zooms until it answers."""
    builder = TraceBuilder(TraceState, input_schema=TraceJob, output_schema=TraceOutput)
    ways = {"crop": "it calls a tool", "answer": "it answers", "think": "it breaks the schema"}
    builder.add_node("think", Stage(think, resources), destinations=ways)
    back = {"think": "each call is answered", "crop": "a user's tool has answered"}
    builder.add_node("crop", Stage(crop, resources), destinations=back)
    builder.add_node("answer", Stage(answer, resources))
    builder.add_edge(START, "think")
    builder.add_edge("answer", END)
    return builder.storing(resources.settings).compile(name="trace")


def question_graph(
    resources: Resources,
    checkpointer: Checkpointer = None,
    given: Any = Question,
    start: str = "prepare",
) -> Graph:
    """`given` is the input's schema. If that is a run's state, it can start at the gate."""
    settings = context_schema(resources.settings)
    builder = Builder(RunState, settings, input_schema=given, output_schema=Answer)
    add_stages(builder, resources)
    builder.add_edge(START, start)
    return builder.storing(resources.settings).compile(checkpointer, name="ttsp")


def build_graph(
    settings: Settings | None = None,
    checkpointer: Checkpointer = None,
    *,
    model: ChatModel | None = None,
    auditor: ChatModel | None = None,
    tools: Sequence[BaseTool] = (),
    signal: OwnSignal | None = None,
) -> Graph:
    """The TTSP graph. It reads `image` and `question`, and writes `answer` and `result`.

    It also reads `options`, `answer_schema`, `image_region`, `image_names` and `prior_ledger`.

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
