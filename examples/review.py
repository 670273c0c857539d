"""Pausing after each audit, so that a person can correct the ledger."""

from langgraph.checkpoint.memory import InMemorySaver
from langgraph.types import Command
from offline import QUESTION, endpoint_and_image

from ttsp import build_graph

with endpoint_and_image() as (settings, image):
    graph = build_graph(settings.changed(review=True), InMemorySaver())
    thread = {"configurable": {"thread_id": "1"}}
    paused = graph.invoke({"image": image, "question": QUESTION}, thread)
    ledger = paused["__interrupt__"][0].value
    # Doubt everything: what was confirmed becomes a place to look again.
    correction = {"confirmed": [], "conflicts": ledger["confirmed"]}
    print(graph.invoke(Command(resume=correction), thread)["answer"])
