"""TTSP as one node of a larger graph, under that graph's checkpointer."""

from typing import TypedDict

from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import START, StateGraph
from offline import QUESTION, endpoint_and_image

from ttsp import build_graph


class Ticket(TypedDict, total=False):
    image: str
    question: str
    answer: str | None
    note: str


def write_note(ticket: Ticket) -> Ticket:
    return {"note": f"Inspected: the seal is {ticket['answer']}."}


with endpoint_and_image() as (settings, image):
    builder = StateGraph(Ticket)
    builder.add_sequence([("look", build_graph(settings)), ("write_note", write_note)])
    builder.add_edge(START, "look")
    agent = builder.compile(checkpointer=InMemorySaver())
    ticket = agent.invoke(
        {"image": image, "question": QUESTION}, {"configurable": {"thread_id": "1"}}
    )
    print(ticket["note"])
