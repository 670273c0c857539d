"""Budgets and memory under many questions. `benchmarks/load.py` measures what these count."""

import asyncio
from collections import Counter

import numpy as np
import pytest
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import START, StateGraph
from langgraph.types import Command, Send
from PIL import Image

from tests.bodies import calling, is_first_turn
from tests.commands import wait_for
from tests.media.viewing import saved
from ttsp import EndpointError, InputError, aask, ask, build_graph
from ttsp.media.images import admission, store
from ttsp.media.images.rasters import InMemory, OnDisk
from ttsp.simulator.config import Fault
from ttsp.simulator.scenes import draw_scene


@pytest.fixture
def decodes(monkeypatch):
    counts, decode = Counter(), store.decode
    monkeypatch.setattr(store, "_admission", admission.Admission())
    monkeypatch.setattr(
        store, "decode", lambda data, name: counts.update([data]) or decode(data, name)
    )
    return counts


def test_a_served_invocation_sends_no_more_traces_than_its_limit(
    simulator, small, question, tmp_path
):
    settings = small.changed(served=True, allowed_folder=tmp_path, max_traces=8)
    graph, thread = build_graph(settings, InMemorySaver()), {"configurable": {"thread_id": "1"}}
    assert graph.invoke(question, thread)["answer"] and graph.invoke(question, thread)["answer"]
    job = {"run": graph.get_state(thread).values["run"], "round": 1, "slot": 0, "pool": "fresh"}
    simulator.requests.clear()
    with pytest.raises(InputError, match="limit is 8"):
        graph.invoke(Command(goto=[Send("sample", job | {"guidance": ""})] * 30), thread)
    assert sum(map(is_first_turn, simulator.requests)) <= 8


def test_each_question_of_a_served_parent_has_its_own_budget(small, question, tmp_path):
    look = build_graph(small.changed(served=True, allowed_folder=tmp_path, max_traces=8))
    parent = StateGraph(dict)
    parent.add_node("twice", lambda state: {"answers": [look.invoke(question) for _ in range(2)]})
    parent.add_edge(START, "twice")
    assert all(one["answer"] for one in parent.compile().invoke({})["answers"])


def test_questions_past_the_cache_wait_and_each_image_is_decoded_once(small, decodes, monkeypatch):
    monkeypatch.setattr(store, "OnDisk", None)
    images, settings = (
        [draw_scene(n, 1024).image for n in range(12)],
        small.changed(image_cache_mb=8, rounds=1, width=2),
    )

    async def at_once():
        return await asyncio.gather(*(aask(image, "What?", settings=settings) for image in images))

    assert all(result.answer for result in asyncio.run(at_once()))
    assert list(decodes.values()) == [1] * 12


def test_a_question_larger_than_the_cache_decodes_each_image_once(simulator, small, decodes):
    for index in range(8):
        zoom = calling(f'{{"bbox_2d": [0, 0, 99, 99], "img_idx": {2 * index}}}')
        simulator.config.faults.append(Fault("say", is_first_turn, 1, message=zoom))
    images = [draw_scene(n, 1024).image for n in range(16)]
    assert ask(images, "What?", settings=small.changed(image_cache_mb=8)).answer
    assert list(decodes.values()) == [1] * 16


def test_a_long_scan_at_work_keeps_nobody_waiting(simulator, small, decodes):
    first, *rest = [Image.new("1", (500, 500))] * 64
    scan = saved(first, "TIFF", save_all=True, append_images=rest, compression="group4")
    settings = small.changed(image_cache_mb=32, rounds=1, width=1)
    simulator.config.faults.append(Fault("hang", is_first_turn, 1))

    async def beside():
        long = asyncio.create_task(aask(scan, "What?", settings=settings))
        await asyncio.to_thread(wait_for, lambda: any(map(is_first_turn, simulator.requests)))
        async with asyncio.timeout(60):
            result = await aask(draw_scene(1, 512).image, "What?", settings=settings)
        assert long.cancel()
        return result

    assert asyncio.run(beside()).answer


def test_a_question_that_fails_gives_up_its_place(simulator, small, decodes, monkeypatch):
    monkeypatch.setattr(admission, "LINGER_SECONDS", 0.05)
    graph = build_graph(small.changed(image_cache_mb=1, retries=0, width=1))
    simulator.config.faults.append(Fault("error", is_first_turn, 1, status=503))
    with pytest.raises(EndpointError):
        graph.invoke({"image": draw_scene(1, 768).image, "question": "What?"})
    assert graph.invoke({"image": draw_scene(2, 768).image, "question": "What?"})["answer"]


@pytest.mark.parametrize(
    ("box", "size"), [([0, 0, 900, 600], [96, 64]), ([301, 207, 350, 599], [98, 784])]
)
def test_pixels_on_disk_give_the_same_view(tmp_path, box, size):
    image = Image.effect_noise((900, 600), 80).convert("RGB")
    views = [
        np.asarray(raster.cut(box, size)).astype(int)
        for raster in (InMemory(image), OnDisk(image, tmp_path))
    ]
    assert np.abs(views[0] - views[1]).max() <= 1 and not list(tmp_path.iterdir())
