"""The bytes that LangGraph's own SQLite checkpointer stores. The replies are simulated."""

import base64
import io
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import fmean
from typing import Any, TypedDict

import numpy as np
from langgraph.checkpoint.sqlite import SqliteSaver
from langgraph.graph import START, MessagesState, StateGraph
from PIL import Image

from ttsp import Settings, build_chat_graph, build_graph
from ttsp.simulator.config import Body, Config
from ttsp.simulator.scenes import draw_scene
from ttsp.simulator.server import Simulator

from .figure import Figure, sized
from .processes import simulator_process

PADDING_WORDS = 156
"""With these, a turn has about 200 tokens."""
CHAT_TURNS = sized(30, 2)


class AlwaysZooming(Simulator):
    """It overlooks what the ledger confirms, so that a guided trace has two turns too."""

    def chat(self, body: Body, packed: bool) -> bytes:
        return super().chat(json.loads(json.dumps(body).replace('claim\\"', 'said\\"')), packed)


class Ticket(TypedDict, total=False):
    image: str
    question: str
    answer: str | None
    result: dict[str, Any]


def _stored(
    compile_with: Callable[[SqliteSaver], Any], inputs: list[dict], file: Path
) -> tuple[float, dict]:
    """The file's megabytes, and the last output."""
    with SqliteSaver.from_conn_string(str(file)) as saver:
        graph = compile_with(saver)
        outputs = [graph.invoke(one, {"configurable": {"thread_id": "1"}}) for one in inputs]
    return file.stat().st_size / 1e6, outputs[-1]


def _in_a_parent(settings: Settings, folder: Path) -> tuple[float, str]:
    scene = draw_scene(0)
    scene.image.save(image := folder / "scene.png")
    parent = StateGraph(Ticket).add_node("look", build_graph(settings)).add_edge(START, "look")
    asked = {"image": str(image), "question": scene.question}
    size, output = _stored(parent.compile, [asked], folder / f"{settings.rounds}.sqlite")
    traces = output["result"]["traces"]
    turns = [turn["usage"]["completion_tokens"] for trace in traces for turn in trace["turns"]]
    return size, f"{len(traces)} traces, with {len(turns)} turns of {fmean(turns):.0f} tokens"


def _chat() -> list[dict]:
    noise = np.random.default_rng(0).integers(0, 256, (720, 930, 3), np.uint8)
    Image.fromarray(noise).save(photo := io.BytesIO(), "JPEG")  # 400 KB.
    url = f"data:image/jpeg;base64,{base64.b64encode(photo.getvalue()).decode()}"
    words = [{"type": "text", "text": "What colour is the seal?"}]
    first = [*words, {"type": "image_url", "image_url": {"url": url}}]
    contents = [first] + [words] * (CHAT_TURNS - 1)
    return [{"messages": [{"role": "user", "content": content}]} for content in contents]


def measure(folder: Path) -> Iterator[Figure]:
    wordy = Config(hallucination=1, padding_words=PADDING_WORDS)
    with simulator_process(wordy, AlwaysZooming) as base_url:
        settings = Settings(base_url=base_url, width=sized(8, 2))
        (short, basis), (long, _) = (
            _in_a_parent(settings.changed(rounds=rounds), folder)
            for rounds in sized((4, 16), (1, 2))
        )
    yield Figure("Megabytes for 4 rounds of 8 in a parent", short, basis, at_most=2.3)
    yield Figure("Bytes for 16 rounds ÷ 4", long / short, f"{long:.1f} MB", at_most=4.5)

    trivial = StateGraph(MessagesState).add_edge(START, "reply")
    trivial.add_node("reply", lambda state: {"messages": [("ai", "Blue.")]})
    least, _ = _stored(trivial.compile, _chat(), folder / "trivial.sqlite")
    with simulator_process(Config(hallucination=1)) as base_url:
        settings = settings.changed(base_url=base_url)
        ours, _ = _stored(
            lambda saver: build_chat_graph(settings, saver), _chat(), folder / "chat.sqlite"
        )
    basis = f"{ours:.1f} MB, {least:.1f} MB"
    yield Figure(
        "Bytes for a chat of 30 turns ÷ a trivial chat's", ours / least, basis, at_most=1.3
    )
