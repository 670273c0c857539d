import asyncio
import base64
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import pytest
from blockbuster import blockbuster_ctx
from langchain.agents import create_agent
from langchain_core.language_models import GenericFakeChatModel
from langchain_core.messages import AIMessage, HumanMessage
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.types import Command

from tests.bodies import has_ledger, is_audit, is_first_turn
from tests.commands import substance
from ttsp import EndpointError, InputError, as_tool, ask, build_chat_graph, build_graph
from ttsp.simulator.config import Fault

THREAD = {"configurable": {"thread_id": "1"}}


class Host(MessagesState, total=False):
    image: str
    question: str
    options: list[str]
    answer: str
    result: dict[str, Any]
    round: str  # Names that TTSP also uses inside.
    traces: str


@dataclass
class HostContext:
    width: int = 99


def host(node, checkpointer=None):
    builder = StateGraph(Host, HostContext).add_node("look", node).add_edge(START, "look")
    return builder.compile(checkpointer)


def test_every_way_of_running_gives_the_same_result_and_leaks_nothing(small, question):
    parent, start = host(build_graph(small)), question | {"round": "mine", "traces": "mine"}
    streamed = list(parent.stream(start, stream_mode=["values", "messages"], subgraphs=True))
    outputs = [
        parent.invoke(start, context=HostContext()),
        asyncio.run(parent.ainvoke(start)),
        *parent.batch([start, start]),
        streamed[-1][2],
    ]
    expected = substance(ask(**question, settings=small))
    for output in outputs:
        assert substance(output.pop("result")) == expected
        assert output == start | {"answer": expected["answer"], "messages": []}
    assert {mode for _, mode, _ in streamed} == {"values"}


def test_a_second_question_on_a_thread_starts_clean(small, question, scene):
    graph = build_graph(small, InMemorySaver())
    graph.invoke(question, THREAD, context={"rounds": 3})
    second = {"image": question["image"], "question": "And its colour?"}
    output = graph.invoke(second, THREAD)
    assert output["answer"] == scene.colour
    assert substance(output["result"]) == substance(ask(**second, settings=small))


def test_a_refused_question_leaves_no_options_behind(small, question, scene):
    graph = build_graph(small, InMemorySaver())
    with pytest.raises(InputError):
        graph.invoke(question | {"image": "missing.png"}, THREAD)
    assert (
        graph.invoke({"image": question["image"], "question": "?"}, THREAD)["answer"]
        == scene.colour
    )


def test_the_parents_checkpointer_resumes_the_subgraph(simulator, small, question, scene):
    parent = host(build_graph(small.changed(retries=0)), InMemorySaver())
    simulator.config.faults.append(Fault("error", is_audit, times=1, status=503))
    with pytest.raises(EndpointError):
        parent.invoke(question, THREAD)
    assert parent.invoke(None, THREAD)["answer"] == scene.answer
    assert sum(map(is_first_turn, simulator.requests)) == 8


def test_two_instances_run_side_by_side(small, question):
    class Both(TypedDict, total=False):
        narrow: int
        wide: int

    def counting(name, width):
        graph = build_graph(small.changed(width=width))
        return lambda state: {name: len(graph.invoke(question)["result"]["traces"])}

    builder = StateGraph(Both)
    for name, width in {"narrow": 2, "wide": 5}.items():
        builder.add_node(f"{name}_node", counting(name, width)).add_edge(START, f"{name}_node")
    assert builder.compile(InMemorySaver()).invoke({}, THREAD) == {"narrow": 4, "wide": 10}


def test_ask_inside_a_parents_node_is_a_stored_run_of_its_own(small, question, scene):
    parent = host(lambda state: {"answer": ask(**question, settings=small).answer}, InMemorySaver())
    assert parent.invoke(question, THREAD)["answer"] == scene.answer


def test_state_is_plain_readable_data_without_pixels_or_the_key(simulator, small, question):
    simulator.config.api_key, saver = "the-secret", InMemorySaver()
    graph = build_graph(small.changed(api_key="the-secret", stream_traces=True), saver)
    list(graph.stream(question, THREAD, stream_mode="messages"))
    stored = repr([saver.storage, saver.writes, saver.blobs])
    assert "the-secret" not in stored and "base64" not in stored and "r2t4" in stored
    state = graph.get_state(THREAD).values
    assert json.loads(json.dumps(state, allow_nan=False)) == state


HOST_PROGRAM = """
import graph, nodes, prompts, tools, sys
from langgraph.checkpoint.sqlite import SqliteSaver
from ttsp import build_graph
thread = {"configurable": {"thread_id": "1"}}
with SqliteSaver.from_conn_string("host.sqlite") as saver:
    ttsp = build_graph(checkpointer=saver)
    ttsp.invoke({"image": sys.argv[1], "question": "?"}, thread, interrupt_after=["audit"])
    print(ttsp.invoke(None, thread)["answer"], graph.OWNER, nodes.OWNER, prompts.OWNER, tools.OWNER)
"""


def test_a_host_with_modules_of_the_same_names_and_strict_msgpack(simulator, question, scene):
    for name in ("graph", "nodes", "prompts", "tools"):
        Path(f"{name}.py").write_text("OWNER = 'host'")
    variables = {
        "LANGGRAPH_STRICT_MSGPACK": "true",
        "TTSP_BASE_URL": simulator.base_url,
        "TTSP_ROUNDS": "2",
        "TTSP_WIDTH": "4",
    }
    command = [sys.executable, "-c", HOST_PROGRAM, question["image"]]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == ([scene.colour, *["host"] * 4], "")


def test_nothing_blocks_an_event_loop(small, question, scene):
    graph = build_graph(small)

    async def watched():
        with blockbuster_ctx("ttsp"):
            return await graph.ainvoke(question)

    assert asyncio.run(watched())["answer"] == scene.answer


def test_events_report_each_trace_round_and_ledger(small, question):
    events = list(build_graph(small).stream(question, stream_mode="custom"))
    a_round = ["trace_finished"] * 4 + ["round_gated"]
    assert [event["type"] for event in events] == [*a_round, "ledger_updated", *a_round]
    assert len(events[4]["retained"]) == 3 and events[5]["ledger"]["confirmed"]


def test_an_agent_gets_the_answer_with_its_evidence_and_can_mend_a_bad_path(small, question, scene):
    class Scripted(GenericFakeChatModel):
        def bind_tools(self, tools, **options):
            return self

    def calling(arguments):
        return AIMessage(
            "", tool_calls=[{"id": arguments["image"], "name": "inspect_image", "args": arguments}]
        )

    script = iter([calling(question | {"image": "missing.png"}), calling(question), "Done."])
    agent = create_agent(Scripted(messages=script), [as_tool(small)], checkpointer=InMemorySaver())
    messages = asyncio.run(agent.ainvoke({"messages": ["Look."]}, THREAD))["messages"]
    assert messages[2].status == "error" and "missing.png cannot be read" in messages[2].text
    assert messages[4].text.startswith(f"{scene.answer}. {scene.colour}")
    assert f"The seal is {scene.colour}" in messages[4].text
    assert messages[4].artifact["answer"] == scene.answer


@pytest.mark.parametrize(
    "block",
    [
        lambda data: {"type": "image_url", "image_url": {"url": f"data:image/png;base64,{data}"}},
        lambda data: {"type": "image_url", "image_url": f"data:image/png;base64,{data}"},
        lambda data: {"type": "image", "base64": data, "mime_type": "image/png"},
        lambda data: {
            "type": "image",
            "source_type": "base64",
            "data": data,
            "mime_type": "image/png",
        },
        lambda data: {
            "type": "image",
            "source": {"type": "base64", "data": data, "media_type": "image/png"},
        },
    ],
)
def test_the_chat_graph_appends_one_message_and_remembers_the_image(small, question, scene, block):
    data = base64.b64encode(Path(question["image"]).read_bytes()).decode()
    chat = host(build_chat_graph(small.changed(rounds=1, width=2)), InMemorySaver())
    chat.invoke(
        {"messages": [HumanMessage([block(data), {"type": "text", "text": "Colour?"}])]}, THREAD
    )
    messages = chat.invoke({"messages": ["Are you sure?"]}, THREAD)["messages"]
    assert [message.type for message in messages] == ["human", "ai", "human", "ai"]
    assert messages[-1].response_metadata["answer"] == scene.colour


def test_a_chat_without_an_image_is_told_so(small):
    with pytest.raises(InputError, match="No user message has an image"):
        build_chat_graph(small).invoke({"messages": ["Hello"]})


def test_a_person_can_correct_the_ledger_and_is_asked_again_after_a_slip(
    simulator, small, question
):
    graph = build_graph(small.changed(review=True), InMemorySaver())
    shown = graph.invoke(question, THREAD)["__interrupt__"][0].value
    doubt = {"claims": ["Look at the corner"], "box": [0, 0, 9999, 48]}
    again = graph.invoke(Command(resume={"conflicts": [doubt]}), THREAD)["__interrupt__"][0].value
    assert "not inside the 768x480 image" in again["error"]
    correction = {"confirmed": [], "conflicts": [doubt | {"box": [0, 0, 96, 48]}]}
    result = graph.invoke(Command(resume=shown | correction), THREAD)["result"]
    (ledger,) = result["ledgers"]
    assert [line["rule"] for line in ledger["conflicts"]] == ["review"]
    assert shown["confirmed"][0]["id"] in [line["id"] for line in ledger["dropped"]]
    guided = [body for body in simulator.requests if is_first_turn(body) and has_ledger(body)]
    assert len(guided) == 2 and "Look at the corner" in guided[0]["messages"][0]["content"]
    assert sum(map(is_audit, simulator.requests)) == 1


def test_accepting_a_review_changes_nothing(small, question):
    graph = build_graph(small.changed(review=True), InMemorySaver())
    graph.invoke(question, THREAD)
    reviewed, plain = (
        graph.invoke(Command(resume=True), THREAD)["result"],
        ask(**question, settings=small),
    )
    assert (reviewed["ledgers"], reviewed["traces"]) == (plain.ledgers, plain.traces)


def test_the_tool_is_not_held_to_langchains_25_steps(settings, question, scene):
    assert scene.colour in as_tool(settings.changed(rounds=9, width=2)).invoke(question)


def test_an_edited_state_goes_on_but_gains_no_rounds(simulator, small, question):
    graph = build_graph(small, InMemorySaver())
    graph.invoke(question, THREAD, interrupt_after=["prepare"])
    with pytest.raises(InputError, match="`round` cannot be -5"):
        graph.update_state(THREAD, {"round": -5}, as_node="prepare")
    graph.update_state(THREAD, {"round": 0}, as_node="prepare")
    assert len(graph.invoke(None, THREAD)["result"]["traces"]) == small.rounds * small.width
