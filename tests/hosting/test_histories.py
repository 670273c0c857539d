"""Random histories of kills, prunings, edits, new settings and reviews, in several hosts."""

import asyncio
import random
import shutil

import pytest
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.checkpoint.postgres import PostgresSaver, ShallowPostgresSaver
from langgraph.checkpoint.sqlite import SqliteSaver
from langgraph.graph import START, StateGraph
from langgraph.types import Command
from typing_extensions import TypedDict

from tests.bodies import is_audit, is_first_turn, is_later_turn
from tests.commands import ROOT
from ttsp import EndpointError, InputError, StoreError, build_chat_graph, build_graph
from ttsp.simulator.config import Fault

THREAD = {"configurable": {"thread_id": "1"}}


class Ticket(TypedDict, total=False):
    image: str
    question: str
    answer: str | None
    result: dict


def hosted(settings, saver, is_a_subgraph):
    if not is_a_subgraph:
        return build_graph(settings, saver)
    parent = StateGraph(Ticket).add_node("look", build_graph(settings)).add_edge(START, "look")
    return parent.compile(checkpointer=saver)


def prune(saver):
    """As a host does that keeps only the latest checkpoint of each namespace."""
    for thread in saver.storage.values():
        for checkpoints in thread.values():
            for older in sorted(checkpoints)[:-1]:
                del checkpoints[older]


def essence(result):
    traces = [(t["id"], t["answer"], t["score"], t["retained"]) for t in result["traces"]]
    return result["answer"], result["votes"], traces, result["ledgers"], result.get("reviewed")


@pytest.fixture
def asked(question):
    return {"image": question["image"], "question": question["question"]}


@pytest.fixture
def reviewing(settings):
    reviews = {"review": True, "review_answer": True, "min_confidence": 1}
    return settings.changed(rounds=2, width=2, retries=0, **reviews)


def live_through(graph, asked, simulator, chance, meddle=lambda: None):
    """Goes on to the end, and is killed now and then on the way."""
    given = asked
    for _ in range(30):
        if chance.random() < 0.5:
            when = chance.choice([is_first_turn, is_later_turn, is_audit])
            simulator.config.faults.append(Fault("error", when, status=401))
        try:
            state = graph.invoke(given, THREAD, durability="sync")
        except EndpointError:
            state, given = {"__interrupt__": []}, None
        simulator.config.faults.clear()
        if "__interrupt__" not in state:
            return state["result"]
        for pause in state["__interrupt__"]:
            given = Command(resume="mauve" if "answer" in pause.value else True)
        meddle()
    raise AssertionError("The run never ended.")


def unbroken(settings, asked):
    graph = build_graph(settings, InMemorySaver())
    graph.invoke(asked, THREAD)
    graph.invoke(Command(resume=True), THREAD)
    return essence(graph.invoke(Command(resume="mauve"), THREAD)["result"])


@pytest.mark.parametrize("is_a_subgraph", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_a_history_ends_as_the_unbroken_run_or_names_its_cause(
    simulator, reviewing, asked, seed, is_a_subgraph
):
    chance, saver, has_deltas = random.Random(seed), InMemorySaver(), seed % 4 == 3
    graph = hosted(reviewing.changed(delta_checkpoints=has_deltas), saver, is_a_subgraph)

    def meddle():
        state = graph.get_state(THREAD, subgraphs=True)
        own = state.tasks[0].state if is_a_subgraph else state
        action = chance.choice(["prune", "prune", "bad edit", "same ledgers", "bad setting"])
        if action == "prune":
            prune(saver)
        elif action == "bad edit":
            with pytest.raises(InputError, match="`round`"):
                graph.update_state(own.config, {"round": "two"})
        elif action == "same ledgers" and own.next == ("review",):
            graph.update_state(own.config, {"ledgers": own.values["ledgers"]})
        elif action == "bad setting":
            with pytest.raises(InputError, match="`signal` cannot change"):
                graph.update_state(own.config, {"run": {"settings": {"signal": "agreement"}}})

    try:
        result = live_through(
            graph, asked, simulator, chance, meddle if not has_deltas else lambda: prune(saver)
        )
    except StoreError as error:
        assert has_deltas
        assert "--delta-checkpoints" in str(error)
        return
    assert essence(result) == unbroken(reviewing, asked)
    if not is_a_subgraph:
        later = chance.choice([{"min_confidence": 0.1}, {"rounds": 3, "review": False}])
        assert graph.invoke(None, THREAD, context=later)["answer"] == "mauve"


@pytest.mark.filterwarnings("ignore:ShallowPostgresSaver is deprecated")
@pytest.mark.parametrize("is_a_subgraph", [False, True])
@pytest.mark.parametrize("kind", [PostgresSaver, ShallowPostgresSaver])
def test_postgres_keeps_a_thread_whole(simulator, reviewing, asked, postgres, kind, is_a_subgraph):
    with kind.from_conn_string(postgres) as saver:
        saver.conn.execute(f"CREATE SCHEMA s{int(is_a_subgraph)}{kind.__name__}")
        saver.conn.execute(f"SET search_path TO s{int(is_a_subgraph)}{kind.__name__}")
        saver.setup()
        graph = hosted(reviewing, saver, is_a_subgraph)
        result = live_through(graph, asked, simulator, random.Random(4))
    assert essence(result) == unbroken(reviewing, asked)


def test_a_chat_keeps_its_turns_when_older_checkpoints_go(settings, asked):
    saver = InMemorySaver()
    chat = build_chat_graph(settings.changed(rounds=1, width=1), saver)
    first = [{"type": "text", "text": "?"}, {"type": "image", "url": asked["image"]}]
    chat.invoke({"messages": [("user", first)]}, THREAD)
    prune(saver)
    assert len(chat.invoke({"messages": "And now?"}, THREAD)["messages"]) == 4


def test_two_edits_of_the_ledger_during_one_review_both_apply(reviewing, asked):
    graph = build_graph(reviewing.changed(review_answer=False), InMemorySaver())
    graph.invoke(asked, THREAD)
    for claim in ("The seal is mauve.", "The seal is teal."):
        graph.invoke(Command(update={"ledgers": [{"confirmed": [{"claims": [claim]}]}]}), THREAD)
    (entry,) = graph.invoke(Command(resume=True), THREAD)["result"]["ledgers"][0]["confirmed"]
    assert entry["claims"] == ["The seal is teal."]


def test_two_questions_that_start_in_the_other_order_never_swap(reviewing, asked, scene):
    scene.image.rotate(180).save("other.png")
    look, images = build_graph(reviewing.changed(review=False)), [asked["image"], "other.png"]

    async def both(state):
        images.reverse()
        calls = (look.ainvoke(asked | {"image": image}) for image in images)
        results = dict(zip(images, await asyncio.gather(*calls), strict=True))
        return {"result": {image: one["result"]["images"][0] for image, one in results.items()}}

    async def run():
        agent = StateGraph(Ticket).add_node(both).add_edge(START, "both").compile(InMemorySaver())
        await agent.ainvoke(asked, THREAD)
        with pytest.raises(InputError, match="stored run of another input"):
            await agent.ainvoke(Command(resume=True), THREAD)

    asyncio.run(run())


def test_the_builders_own_graph_keeps_a_limit(settings, asked):
    graph = build_graph(settings.changed(token_limit=8000)).builder.compile()
    assert graph.invoke(asked)["result"]["stop_reason"] == "tokens"


def test_a_limit_that_fits_no_trace_is_refused_before_any_trace(simulator, settings, asked):
    with pytest.raises(InputError, match="token"):
        build_graph(settings.changed(token_limit=300)).invoke(asked)
    assert not any(map(is_later_turn, simulator.requests))


def test_a_reply_to_one_review_never_answers_the_next(simulator, reviewing, asked):
    graph = hosted(reviewing, InMemorySaver(), is_a_subgraph=True)
    graph.invoke(asked, THREAD)
    simulator.config.faults.append(Fault("error", is_first_turn, status=401))
    with pytest.raises(EndpointError):
        graph.invoke(Command(resume=True), THREAD)
    simulator.config.faults.clear()
    (pause,) = graph.invoke(None, THREAD)["__interrupt__"]
    assert "answer" in pause.value
    assert graph.invoke(Command(resume="mauve"), THREAD)["answer"] == "mauve"


@pytest.mark.parametrize("has_deltas", [False, True])
def test_threads_that_format_5_stored_as_deltas_go_on_whole(settings, home, has_deltas):
    shutil.copytree(ROOT / "tests/fixtures/format-5-threads", home)
    shutil.copy(home / "scene.png", ".")
    own = settings.changed(rounds=2, width=2, delta_checkpoints=has_deltas)
    with SqliteSaver.from_conn_string(str(home / "threads.sqlite")) as saver:
        parent = hosted(own, saver, is_a_subgraph=True)
        result = parent.invoke(Command(resume=True), THREAD)["result"]
        chat, chatting = build_chat_graph(own, saver), {"configurable": {"thread_id": "chat"}}
        messages = chat.invoke({"messages": "And now?"}, chatting)["messages"]
    assert [trace["id"] for trace in result["traces"]] == ["r1t1", "r1t2", "r2t1", "r2t2"]
    assert (result["answer"], len(result["ledgers"])) == ("blue", 1)
    assert [message.type for message in messages] == ["human", "ai"] * 2
    assert messages[-1].text.startswith("blue")
