"""TTSP and its ablations. The graph samples them; these votes read its saved traces."""

import math
from itertools import groupby

from ...graph.wiring import question_graph
from ...media.images.intake import reference
from ...method.gate import gate_round
from ...method.signals import OwnSignal
from ...method.vote import weighted_vote
from ...nodes.resources import Resources
from ...nodes.state import RunState
from ...records import Run, RunResult, Trace
from ...results.assembly import build_result
from ...results.caveats import OF_THE_OUTCOME, warning_codes
from ...settings import RunSettings
from ..data.example import Example


async def sample(example: Example, resources: Resources) -> RunResult:
    question = {
        "image": list(map(reference, example["images"])),
        "question": example["question"],
        "options": example["options"],
        "answer_schema": example.get("answer_schema"),
    }
    result: RunResult = (await question_graph(resources).ainvoke(question))["result"]
    return result


async def deepen(result: RunResult, resources: Resources) -> RunResult:
    """Go on from a finished run to the rounds of `resources`, as a resume would."""
    run = {name: part for name, part in result.items() if name in Run.__annotations__}
    run["settings"] = result["settings"] | {"rounds": resources.settings.rounds}
    warnings = zip(warning_codes(result), result["warnings"], strict=True)
    state: dict[str, object] = {
        "run": run,
        "round": result["traces"][-1]["round"],
        "traces": {trace["id"]: trace for trace in result["traces"]},
        "ledgers": result["ledgers"],
        "looks": result.get("looks", []),
        "warnings": [{"code": c, "text": text} for c, text in warnings if c not in OF_THE_OUTCOME],
        "stop_reason": None,
    }
    if "seconds" in result:
        state["seconds"] = result["seconds"]
    graph = question_graph(resources, given=RunState, start="gate")
    deeper: RunResult = (await graph.ainvoke(state))["result"]
    return deeper


def first_rounds(result: RunResult, rounds: int) -> RunResult:
    """What a run of so few rounds would have bought. The caller takes the vote."""
    if rounds >= result["settings"]["rounds"]:
        return result
    traces = [trace for trace in result["traces"] if trace["round"] <= rounds]
    ledgers = [ledger for ledger in result["ledgers"] if ledger["round"] < rounds]
    run: RunResult = {**result, "settings": result["settings"] | {"rounds": rounds}}
    return build_result(run, traces, ledgers, [], "budget", looks=result.get("looks", []))


def vote(result: RunResult, settings: RunSettings) -> dict[str, float]:
    return weighted_vote(result["traces"], settings.vote_temperature)


def vote_unweighted(result: RunResult, settings: RunSettings) -> dict[str, float]:
    return weighted_vote(result["traces"], math.inf)


def gated_again(
    traces: list[Trace], settings: RunSettings, signal: OwnSignal | None = None
) -> list[Trace]:
    """Sound only for fresh traces, whose sampling did not depend on what the gate kept."""
    rounds = groupby(traces, key=lambda trace: trace["round"])
    return [trace for _, own in rounds for trace in gate_round(list(own), settings, signal)]
