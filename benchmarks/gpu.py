"""Speed on a card: python -m benchmarks.gpu URL

URL is that of a `ttsp serve` with vLLM. Its weights may be random (`--load-format dummy`), because
the engine only does each reply's work, and a relay then puts a scripted reply in its place.
"""

import asyncio
import json
import random
import re
import sys
import time
from collections.abc import Iterator
from functools import partial

import httpx2
from langchain_core.messages import HumanMessage

from ttsp import Result, Settings, aask
from ttsp.serving.client.chat_model import chat_model
from ttsp.serving.client.endpoint import endpoint_for
from ttsp.serving.client.probe import identify
from ttsp.simulator.config import Body, Config
from ttsp.simulator.front_end import Rejection
from ttsp.simulator.scenes import draw_scene
from ttsp.simulator.server import Simulator

from .figure import Figure, print_table, sized
from .overhead import critical_path
from .processes import simulator_process

TOKENS, TURN_TOKENS, AUDIT_TOKENS = sized(200, 8), sized((120, 280), (4, 8)), sized(300, 8)
AT_ONCE, QUESTIONS, REPEATS = sized((8, 64), (2,)), sized(8, 2), sized(5, 1)
WIDTHS = sized({"3.4 megapixels": 2260, "16 megapixels": 4900}, {"a small picture": 256})
PAPER = sized({}, {"rounds": 2, "width": 2, "view_tokens": 16})
_WORDS = "the sign stands near a door and its small letters are hard to read from here".split()  # noqa: SIM905


def client_of(base_url: str) -> httpx2.Client:
    key = Settings().api_key
    headers = {"authorization": f"Bearer {key.get_secret_value()}"} if key else {}
    return httpx2.Client(base_url=base_url, headers=headers, timeout=600)


class Script(Simulator):
    """Each trace zooms one to three times, on boxes of its own, so that no cache spares it."""

    def __init__(self, engine_url: str, config: Config) -> None:
        super().__init__(config)
        self._engine, self._seconds = client_of(engine_url), dict[str, float]()

    def get(self, path: str) -> Body:
        if path == "/v1/charges":
            return self._seconds
        return self._engine.get(path.removeprefix("/v1")).json()

    def chat(self, body: Body, packed: bool) -> bytes:
        rng, began = random.Random(body["seed"]), time.perf_counter()
        is_an_audit = body.pop("response_format", None) is not None
        wanted = AUDIT_TOKENS if is_an_audit else rng.randint(*TURN_TOKENS)
        length = min(wanted, body["max_completion_tokens"])
        body.pop("repetition_detection", None)
        body |= {"max_completion_tokens": length, "ignore_eos": True}
        route = "/ttsp/chat/completions" if packed else "/chat/completions"
        response = self._engine.post(route, json=body)
        if response.is_error:
            raise Rejection(response.text, status=response.status_code)
        self._seconds[str(body["seed"])] = time.perf_counter() - began
        reply = response.json()
        assert reply["usage"]["completion_tokens"] == length, "The engine must do the work."
        if length == wanted:  # Otherwise it is the trial of one token.
            tokens = [f" {word}" for word in rng.choices(_WORDS, k=length - 1)]
            text = self._audit(rng) if is_an_audit else "".join(tokens) + self._ending(body, rng)
            reply["choices"][0] |= {"message": {"content": text}, "finish_reason": "stop"}
            if packed:
                reply["packed_logprobs"]["tokens"] = [*tokens, text.removeprefix("".join(tokens))]
        return json.dumps(reply).encode()

    def _ending(self, body: Body, rng: random.Random) -> str:
        zooms = sum(message["role"] == "assistant" for message in body["messages"])
        if zooms and rng.random() < 1 / (4 - zooms):
            return " \\boxed{red}"
        call = {"name": "image_zoom_in_tool", "arguments": {"bbox_2d": _box(rng)}}
        return f"\n<tool_call>\n{json.dumps(call)}\n</tool_call>"

    def _audit(self, rng: random.Random) -> str:
        claim = " ".join(rng.choices(_WORDS, k=8))
        entry = {"id": "", "claim": claim, "region": "the sign", "img_idx": 0, "traces": [1, 2]}
        return json.dumps({"confirmed": [entry | {"bbox_2d": _box(rng)}], "conflicts": []})


def _box(rng: random.Random) -> list[int]:
    left, top = rng.randrange(800), rng.randrange(800)
    return [left, top, left + 200, top + 200]


async def logprob_figures(base_url: str) -> list[Figure]:
    settings = Settings(base_url=base_url)
    model = await chat_model(settings, (await identify(settings)).model)
    server = await (await endpoint_for(settings)).describe(settings)

    async def seconds(requests: int, **logprobs: object) -> float:
        length = {"max_completion_tokens": TOKENS, "extra_body": {"ignore_eos": True}}
        asking = partial(model.complete, [HumanMessage("Go on.")], **length, **logprobs)
        began = time.perf_counter()
        replies = await asyncio.gather(*(asking(seed=seed) for seed in range(requests)))
        assert {reply.usage["completion_tokens"] for reply in replies} == {TOKENS}
        return time.perf_counter() - began

    figures, top_256 = [], {"logprobs": True, "top_logprobs": 256}
    for requests in AT_ONCE:
        passes = [
            (await seconds(requests), await seconds(requests, **top_256))
            for _ in range(REPEATS + 1)
        ]
        bare, packed = (sorted(times)[REPEATS // 2] for times in zip(*passes[1:], strict=True))
        assert server.has_plugin, "The server has no plugin that works."
        server.has_plugin = False
        stock = await seconds(requests, **top_256)
        server.has_plugin = True
        basis = f"{packed:.2f} s, {bare:.2f} s; the stock route {stock:.2f} s"
        name = f"The plugin ÷ no logprobs, {requests} at once"
        figures.append(Figure(name, packed / bare, basis, at_most=1.1))
    return figures


def tokens_read(base_url: str) -> float:
    """Those that the prefix cache did not have."""
    with client_of(base_url.removesuffix("/v1")) as client:
        metrics = client.get("/metrics").text
    queries, hits = (
        sum(map(float, re.findall(rf"(?m)^vllm:prefix_cache_{name}_total\S* (\S+)$", metrics)))
        for name in ("queries", "hits")
    )
    return queries - hits


def question_figures(base_url: str, relay_url: str) -> Iterator[Figure]:
    paper = Settings(base_url=relay_url, **PAPER)
    cases = [
        ("One trace", paper.changed(rounds=1, width=1), 1),
        ("The paper's budget", paper, 1),
        ("With the ledger after the image", paper.changed(ledger_position="after-image"), 1),
        (f"The paper's, {QUESTIONS} questions at once", paper, QUESTIONS),
    ]

    async def timed(scene, settings: Settings) -> tuple[Result, float]:
        began = time.perf_counter()
        result = await aask(scene.image, scene.question, settings=settings)
        assert {trace["status"] for trace in result.traces} == {"answered"}, result.warnings
        return result, time.perf_counter() - began

    async def together(scenes, settings: Settings) -> list[tuple[Result, float]]:
        return await asyncio.gather(*(timed(scene, settings) for scene in scenes))

    for name, settings, count in cases:
        for size, width in WIDTHS.items():
            # A picture that the engine has met would be in its caches.
            scenes = [draw_scene(random.getrandbits(31), width=width) for _ in range(count)]
            before, runs = tokens_read(base_url), asyncio.run(together(scenes, settings))
            read = (tokens_read(base_url) - before) / count
            charges = httpx2.get(f"{relay_url}/charges").json()
            result, took = max(runs, key=lambda run: run[1])
            basis = f"{took / count:.1f} s a question; {read:,.0f} tokens read and not cached"
            ratio = took / critical_path(result, charges)
            yield Figure(f"{name}, {size} ÷ its critical path", ratio, basis, at_most=1.1)


def measure(base_url: str) -> Iterator[Figure]:
    yield from asyncio.run(logprob_figures(base_url))
    with simulator_process(Config(), partial(Script, base_url)) as relay_url:
        yield from question_figures(base_url, relay_url)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    sys.exit(print_table(measure(Settings(base_url=sys.argv[1]).base_url)))
