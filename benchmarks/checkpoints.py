"""The bytes that LangGraph's own SQLite checkpointer stores. The replies are simulated."""

import base64
import io
import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any, TypedDict

import numpy as np
from langchain_core.callbacks import BaseCallbackHandler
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


def _in_a_parent(settings: Settings, file: Path) -> tuple[float, str]:
    scene = draw_scene(0)
    scene.image.save(image := file.with_name("scene.png"))
    parent = StateGraph(Ticket).add_node("look", build_graph(settings)).add_edge(START, "look")
    asked = {"image": str(image), "question": scene.question}
    size, output = _stored(parent.compile, [asked], file)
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


class Tracer(BaseCallbackHandler):
    """It counts the bytes of the pictures that a host's tracing would upload."""

    def __init__(self) -> None:
        self.pictures: list[str] = []

    def note(self, *given: object, **details: object) -> None:
        self.pictures += re.findall(r"base64,[\w+/=]+", repr(given))

    on_chat_model_start = on_chain_start = on_chain_end = on_tool_start = on_tool_end = note


def measure(folder: Path) -> Iterator[Figure]:
    wordy = Config(hallucination=1, padding_words=PADDING_WORDS)
    with simulator_process(wordy, AlwaysZooming) as base_url:
        whole = Settings(base_url=base_url, width=sized(8, 2), rounds=sized(4, 1))
        deltas = whole.changed(delta_checkpoints=True)
        size, basis = _in_a_parent(whole, folder / "whole.sqlite")
        yield Figure("Megabytes for 4 rounds of 8 in a parent", size, basis, at_most=5)
        short, _ = _in_a_parent(deltas, folder / "short.sqlite")
        yield Figure("The same as deltas", short, basis, at_most=2.3)
        long, _ = _in_a_parent(deltas.changed(rounds=sized(16, 2)), folder / "long.sqlite")
        yield Figure("Deltas of 16 rounds ÷ 4", long / short, f"{long:.1f} MB", at_most=4.5)
        asked, tracer = {"image": str(folder / "scene.png"), "question": "?"}, Tracer()
        build_graph(whole).invoke(asked, {"callbacks": [tracer]})
        size, basis = sum(map(len, tracer.pictures)) / 1e6, f"{len(tracer.pictures)} pictures"
        yield Figure("Megabytes of pictures that a tracer gets", size, basis, at_most=2)

    trivial = StateGraph(MessagesState).add_edge(START, "reply")
    trivial.add_node("reply", lambda state: {"messages": [("ai", "Blue.")]})
    least, _ = _stored(trivial.compile, _chat(), folder / "trivial.sqlite")
    with simulator_process(Config(hallucination=1)) as base_url:
        for kind, settings, most in (("whole", whole, 2), ("as deltas", deltas, 1.3)):
            chat = partial(build_chat_graph, settings.changed(base_url=base_url))
            ours, _ = _stored(chat, _chat(), folder / f"chat {kind}.sqlite")
            name = f"A chat of 30 turns, {kind} ÷ a trivial chat"
            yield Figure(name, ours / least, f"{ours:.1f} MB, {least:.1f} MB", at_most=most)
