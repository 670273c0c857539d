"""Two instances in one parent. Each needs its own output key, so a function maps the state."""

from collections.abc import Callable
from typing import TypedDict

from langgraph.graph import START, StateGraph
from offline import QUESTION, endpoint_and_image

from ttsp import Settings, build_graph


class Comparison(TypedDict, total=False):
    image: str
    quick: str
    thorough: str


def looking(settings: Settings, into: str) -> Callable[[Comparison], dict[str, str]]:
    ttsp = build_graph(settings)
    return lambda state: {
        into: ttsp.invoke({"image": state["image"], "question": QUESTION})["answer"]
    }


with endpoint_and_image() as (settings, image):
    builder = StateGraph(Comparison)
    for name, rounds in {"quick": 1, "thorough": 3}.items():
        builder.add_node(f"look_{name}", looking(settings.changed(rounds=rounds), into=name))
        builder.add_edge(START, f"look_{name}")
    both = builder.compile().invoke({"image": image})
    print(f"Quick: {both['quick']}. Thorough: {both['thorough']}.")
