"""One question about every picture of a folder, all at once, with `Send`."""

import operator
from pathlib import Path
from typing import Annotated, TypedDict

from langgraph.graph import START, StateGraph
from langgraph.types import Send
from offline import QUESTION, endpoint_and_image

from ttsp import build_graph


class Survey(TypedDict):
    folder: str
    answers: Annotated[dict[str, str | None], operator.or_]


def each_picture(survey: Survey) -> list[Send]:
    return [Send("look", str(file)) for file in sorted(Path(survey["folder"]).glob("*.png"))]


with endpoint_and_image() as (settings, image):
    ttsp = build_graph(settings)

    # Sent to directly, each copy of `ttsp` would write the same key, `answer`, in the same step.
    def look(file: str) -> dict[str, dict[str, str | None]]:
        found = ttsp.invoke({"image": file, "question": QUESTION})
        return {"answers": {Path(file).name: found["answer"]}}

    for number in range(3):
        Path(image).with_stem(f"copy{number}").write_bytes(Path(image).read_bytes())
    builder = StateGraph(Survey).add_node(look)
    builder.add_conditional_edges(START, each_picture, ["look"])
    print(builder.compile().invoke({"folder": str(Path(image).parent)})["answers"])
