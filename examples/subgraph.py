"""TTSP as one node of a larger graph, under that graph's checkpointer."""

from typing import TypedDict

from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import START, StateGraph
from offline import QUESTION, endpoint_and_image

from ttsp import build_graph


class Ticket(TypedDict, total=False):
    photo: str
    query: str
    finding: str | None
    note: str


def write_note(ticket: Ticket) -> Ticket:
    return {"note": f"Inspected: the seal is {ticket['finding']}."}


with endpoint_and_image() as (settings, image):
    ttsp = build_graph(settings)

    # With the keys `image`, `question` and `answer` in your state, `ttsp` itself can be the node.
    def look(ticket: Ticket) -> Ticket:
        found = ttsp.invoke({"image": ticket["photo"], "question": ticket["query"]})
        return {"finding": found["answer"]}

    builder = StateGraph(Ticket)
    builder.add_sequence([look, write_note])
    builder.add_edge(START, "look")
    agent = builder.compile(checkpointer=InMemorySaver())
    ticket = agent.invoke({"photo": image, "query": QUESTION}, {"configurable": {"thread_id": "1"}})
    print(ticket["note"])
