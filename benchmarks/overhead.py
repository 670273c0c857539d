"""A checkpointed default question against its critical path, where tokens take time."""

import json
import time
from hashlib import sha256
from statistics import median

import httpx2

from ttsp import Result, Settings, ask
from ttsp.method.pools import request_seed
from ttsp.settings import MAX_TURNS
from ttsp.simulator.config import Body, Config
from ttsp.simulator.prompt import Prompt, parts_of
from ttsp.simulator.scenes import draw_scene
from ttsp.simulator.server import Simulator

from .figure import Figure, sized
from .processes import simulator_process

READ_PER_SECOND, WRITTEN_PER_SECOND = 5000, sized(50, 1000)
REPEATS = sized(5, 1)


class ChargingSimulator(Simulator):
    """It takes as long as its uncached prompt tokens and its generated ones would."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._prefixes: set[str] = set()
        self._charges: dict[str, float] = {}

    def get(self, path: str) -> Body:
        return self._charges if path == "/v1/charges" else super().get(path)

    def chat(self, body: Body, packed: bool) -> bytes:
        start, reply = time.monotonic(), super().chat(body, packed)
        usage = json.loads(reply)["usage"]
        uncached = usage["prompt_tokens"] - self._cached_tokens(self.front_end.accept(body))
        charge = uncached / READ_PER_SECOND + usage["completion_tokens"] / WRITTEN_PER_SECOND
        self._charges[str(body["seed"])] = charge
        time.sleep(max(0.0, start + charge - time.monotonic()))
        return reply

    def _cached_tokens(self, prompt: Prompt) -> int:
        """Of the leading messages that some earlier request began with too."""
        name, cached, images = sha256(), 0, 0
        for count, message in enumerate(prompt.body["messages"], 1):
            parts = [part.get("uuid") or part["text"] for part in parts_of(message)]
            images += sum("uuid" in part for part in parts_of(message))
            name.update(json.dumps([parts, message.get("tool_calls")]).encode())
            if name.hexdigest() in self._prefixes:
                leading = prompt.body | {"messages": prompt.body["messages"][:count]}
                cached = Prompt(leading, prompt.views[:images]).tokens
            self._prefixes.add(name.hexdigest())
        return cached


def critical_path(result: Result, charges: dict[str, float]) -> float:
    """Each round's slowest trace, and the audits. The probe is ours, and so is overhead."""

    def charge(number: int, slot: int, turn: int) -> float:
        return charges[str(request_seed(result.to_dict(), number, slot, turn))]

    slowest: dict[int, float] = {}
    for at, trace in enumerate(result.traces):
        number, slot = trace["round"], at % result.settings["width"]
        seconds = sum(charge(number, slot, turn) for turn in range(len(trace["turns"])))
        slowest[number] = max(slowest.get(number, 0), seconds)
    return sum(slowest.values()) + sum(charge(one["round"], 0, MAX_TURNS) for one in result.ledgers)


def measure() -> list[Figure]:
    runs = []
    # With no second looks every trace has two turns at most: the shortest path, and so the
    # hardest case for a ratio.
    with simulator_process(Config(hallucination=1), ChargingSimulator) as base_url:
        for seed in range(REPEATS):
            scene, start = draw_scene(seed), time.perf_counter()
            result = ask(scene.image, scene.question, scene.options, Settings(base_url=base_url))
            took = time.perf_counter() - start
            runs.append((took, critical_path(result, httpx2.get(f"{base_url}/charges").json())))
    basis = "; ".join(f"{took:.1f} s, {path:.1f} s" for took, path in runs)
    ratio = median(took / path for took, path in runs)
    return [Figure("Question ÷ its critical path (simulator)", ratio, basis, at_most=1.10)]
