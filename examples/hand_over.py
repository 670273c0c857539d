"""Routing on the verdict: a trusted answer goes on, and any other goes to a person."""

from typing import Any, Literal, TypedDict

from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import START, StateGraph
from langgraph.types import Command, interrupt
from offline import QUESTION, endpoint_and_image

from ttsp import build_graph


class Ticket(TypedDict, total=False):
    image: str
    question: str
    answer: str | None
    result: dict[str, Any]


def route(ticket: Ticket) -> Literal["ask_a_person", "file"]:
    return "ask_a_person" if ticket["result"]["needs_review"] else "file"


def ask_a_person(ticket: Ticket) -> Ticket:
    return {"answer": interrupt({"question": ticket["question"], "guess": ticket["answer"]})}


def file(ticket: Ticket) -> Ticket:
    print(f"Filed: {ticket['answer']}, at a confidence of {ticket['result']['confidence']:.0%}.")
    return {}


with endpoint_and_image() as (settings, image):
    for least in (0.5, 0.99):  # No run of 16 traces can reach the second.
        builder = StateGraph(Ticket)
        builder.add_node("look", build_graph(settings.changed(min_confidence=least)))
        builder.add_sequence([ask_a_person, file])
        builder.add_edge(START, "look")
        builder.add_conditional_edges("look", route)
        agent = builder.compile(checkpointer=InMemorySaver())
        thread = {"configurable": {"thread_id": "1"}}
        state = agent.invoke({"image": image, "question": QUESTION}, thread)
        for pause in state.get("__interrupt__", []):
            print(f"A person is asked: {pause.value}")
            agent.invoke(Command(resume=pause.value["guess"]), thread)
