"""Changing a run that has begun. test_studio.py does the same through a server."""

import pytest
from langchain_core.messages import HumanMessage
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.types import Command

from tests.bodies import is_later_turn
from ttsp import EndpointError, InputError, build_chat_graph, build_graph
from ttsp.simulator.config import Fault

THREAD = {"configurable": {"thread_id": "1"}}


def test_new_settings_apply_in_the_middle_of_a_round(simulator, small, question):
    graph = build_graph(small.changed(retries=0), InMemorySaver())
    simulator.config.faults.append(Fault("error", is_later_turn, times=1, status=503))
    with pytest.raises(EndpointError):
        graph.invoke(question, THREAD)
    assert len(graph.invoke(None, THREAD, context={"rounds": 3})["result"]["traces"]) == 12


def test_a_persons_answer_is_not_lost_to_a_new_setting(small, question):
    graph = build_graph(small.changed(review_answer=True, min_confidence=1), InMemorySaver())
    graph.invoke(question | {"options": None}, THREAD)
    own = Command(resume={"answer": "mauve"})
    with pytest.raises(InputError, match="`min_confidence` cannot change"):
        graph.invoke(own, THREAD, context={"min_confidence": 0.1})
    assert graph.invoke(own, THREAD)["answer"] == "mauve"


@pytest.mark.parametrize("limit", [2000, 5000])
def test_a_thread_that_a_limit_cut_goes_on_under_a_higher_one(small, question, limit):
    graph = build_graph(small, InMemorySaver())
    cut = graph.invoke(question, THREAD, context={"token_limit": limit})["result"]
    whole = graph.invoke(None, THREAD, context={"token_limit": 10**6})["result"]
    assert (cut["stop_reason"], whole["stop_reason"]) == ("tokens", "budget")
    assert [trace["status"] for trace in whole["traces"]] == ["answered"] * 8


def test_a_message_that_came_as_a_tuple_keeps_its_id(small, question):
    chat = build_chat_graph(small.changed(rounds=1), InMemorySaver())
    first = [{"type": "text", "text": "?"}, {"type": "image", "url": question["image"]}]
    chat.invoke({"messages": [("user", first)]}, THREAD)
    chat.invoke({"messages": "And now?"}, THREAD)
    before = chat.get_state(THREAD).values["messages"]
    chat.update_state(THREAD, {"messages": [HumanMessage("Edited.", id=before[2].id)]})
    after = chat.get_state(THREAD).values["messages"]
    assert [one.id for one in after] == [one.id for one in before]
    assert after[2].content == "Edited."
