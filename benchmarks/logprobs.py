"""What top-256 logprobs cost: for a whole round, and in the client alone."""

import asyncio
import gc
import time
import tracemalloc
from collections.abc import Awaitable, Callable
from statistics import median
from typing import Any

from langchain_core.messages import HumanMessage
from langchain_openai import ChatOpenAI

from scripts.pocket.scenes import QUESTION, draw_scene
from ttsp import Settings
from ttsp.media.images.store import data_url
from ttsp.serving.client.chat_model import chat_model
from ttsp.serving.client.endpoint import endpoint_for
from ttsp.tools.zoom import ZOOM_SCHEMA

from .figure import Figure, sized

MODEL, WIDTH, TOKENS, REPEATS = "pocket-qwen3-vl", 8, sized(300, 10), sized(6, 2)
TOP_256 = {"logprobs": True, "top_logprobs": 256}
Call = Callable[[int], Awaitable[None]]


def calling(model: ChatOpenAI, uuid: dict[str, str], **parameters: Any) -> Call:
    image = {"type": "image_url", "image_url": {"url": data_url(draw_scene(0).image, "PNG")}}
    messages = [HumanMessage([image | uuid, {"type": "text", "text": QUESTION}])]
    bound = model.bind_tools([ZOOM_SCHEMA], max_tokens=TOKENS, extra_body={"ignore_eos": True})

    async def call(seed: int) -> None:
        reply = await bound.ainvoke(messages, temperature=1, seed=seed, **parameters)
        assert reply.usage_metadata["output_tokens"] == TOKENS

    return call


async def round_seconds(call: Call) -> float:
    start = time.perf_counter()
    await asyncio.gather(*map(call, range(WIDTH)))
    return time.perf_counter() - start


async def cpu_milliseconds_per_token(call: Call) -> float:
    start = time.process_time()
    await call(0)
    return 1000 * (time.process_time() - start) / TOKENS


async def peak_megabytes(call: Call) -> float:
    tracemalloc.start()
    await call(0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


async def medians(measure: Callable[[Call], Awaitable[float]], *calls: Call) -> list[float]:
    """Interleaved, so that a drift of the machine's speed hits all alike. The first pass warms.

    The last call is the slow baseline. The others take turns at following it.
    """

    async def alone(call: Call) -> float:
        gc.collect()  # Otherwise the next call pays for the baseline's garbage.
        return await measure(call)

    *lean, baseline = calls
    measured: dict[Call, list[float]] = {call: [] for call in calls}
    for number in range(REPEATS + 1):
        for call in [*(reversed(lean) if number % 2 else lean), baseline]:
            measured[call].append(await alone(call))
    return [median(values[1:]) for values in measured.values()]


async def measure(base_url: str) -> list[Figure]:
    settings = Settings(base_url=base_url)
    lean, uuid = await chat_model(settings, MODEL), {"uuid": "benchmark"}
    ours, unscored = calling(lean, uuid, **TOP_256), calling(lean, uuid)
    stock_client = ChatOpenAI(base_url=base_url, model=MODEL, api_key="unused")
    baseline = calling(stock_client, {}, **TOP_256)
    server = await (await endpoint_for(settings)).describe(settings)
    assert server.has_plugin
    packed, bare, stock = await medians(round_seconds, ours, unscored, baseline)
    server.has_plugin = False
    cpu, stock_cpu = await medians(cpu_milliseconds_per_token, ours, baseline)
    memory, stock_memory = await peak_megabytes(ours), await peak_megabytes(baseline)
    server.has_plugin = True
    await stock_client.root_async_client.close()
    return [
        Figure(
            "Round with the plugin ÷ with no logprobs",
            packed / bare,
            f"{packed:.2f} s, {bare:.2f} s",
            at_most=1.3,
        ),
        Figure(
            "Baseline's round ÷ the plugin's",
            stock / packed,
            f"{stock:.1f} s, {packed:.2f} s",
            at_least=8,
        ),
        Figure(
            "Client CPU on the stock route, baseline ÷ ours",
            stock_cpu / cpu,
            f"{stock_cpu:.2f} ms, {cpu:.3f} ms a token",
            at_least=25,
        ),
        Figure(
            "Client peak memory for that reply, baseline ÷ ours",
            stock_memory / memory,
            f"{stock_memory:.0f} MB, {memory:.1f} MB",
            at_least=5,
        ),
    ]
