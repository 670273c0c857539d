"""What Self-Refine and TRT share: traces that read advice, and the calls that write it."""

from collections.abc import Callable
from typing import Any, Self

from ...graph.wiring import trace_graph
from ...media.images.intake import reference
from ...method.pools import request_seed
from ...method.vote import tally
from ...nodes.calls import RunModel
from ...nodes.prepare import start_run
from ...nodes.resources import Resources
from ...nodes.state import TraceJob
from ...prompts.digests import trace_digest
from ...prompts.requests import Digests
from ...records import Caveat, Run, RunResult, Trace, Usage
from ...results.assembly import build_result
from ...results.caveats import caveat
from ...serving.client.faults import RequestFailed
from ...settings import MAX_TURNS, RunSettings
from ..data.example import Example

ADVICE_TOKENS = 1024


class Reviser:
    def __init__(self, run: Run, resources: Resources) -> None:
        self.run, self._resources = run, resources
        self._graph = trace_graph(resources)
        self._advice_tokens = min(ADVICE_TOKENS, resources.settings.turn_tokens)
        self._traces: dict[tuple[int, int], Trace] = {}
        self._advice: list[Usage] = []
        self._warnings: list[Caveat] = []

    @classmethod
    async def start(cls, example: Example, resources: Resources) -> Self:
        images = list(map(reference, example["images"]))
        asked = {"image": images, "question": example["question"], "options": example["options"]}
        resources = resources.overridden({"aim": "model"})
        run, _ = await start_run(asked | {"answer_schema": example.get("answer_schema")}, resources)
        return cls(run, resources.for_run(run))

    async def attempt(self, step: int, slot: int, advice: str) -> Trace:
        job = TraceJob(
            run=self.run,
            round=step,
            slot=slot,
            pool="guided" if advice else "fresh",
            guidance=advice,
        )
        (self._traces[step, slot],) = (await self._graph.ainvoke(job))["traces"].values()
        return self._traces[step, slot]

    async def advise(self, traces: list[Trace], prompt: Callable[[Digests], str], slot: int) -> str:
        seed = request_seed(self.run, traces[-1]["round"], slot, MAX_TURNS)
        resources = self._resources.overridden({"turn_tokens": self._advice_tokens})
        try:
            async with resources.images.in_use(self.run["run_id"], self.run["images"]):
                said = await RunModel(self.run, resources).ask(
                    "other calls",
                    lambda write: write.about_traces(traces, prompt, seed),
                )
        except RequestFailed as failure:
            self._warnings.append(caveat("advice_failed", cause=failure))
            return ""
        self._advice.append(said.usage)
        return said.text

    def summary(self, trace: Trace) -> dict[str, Any]:
        return trace_digest(self.run, trace, self._advice_tokens)

    def result(self, voters: list[Trace]) -> RunResult:
        self._resources.images.release(self.run["images"], self.run["run_id"])
        names = {voter["id"] for voter in voters if voter["answer"] is not None}
        traces: list[Trace] = [
            {**trace, "retained": True, "score": 0.0} if trace["id"] in names else trace
            for _, trace in sorted(self._traces.items())
        ]
        return build_result(self.run, traces, [], self._warnings, "budget", self._advice)


def vote(result: RunResult, settings: RunSettings) -> dict[str, float]:
    """A plurality of the traces that the method ended on."""
    return tally((trace, 1.0) for trace in result["traces"] if trace["retained"])
