"""TTSP and its ablations. The graph samples them; these votes read its saved traces."""

import math
from itertools import groupby

from ...graph.wiring import question_graph
from ...media.images.intake import reference
from ...method.gate import gate_round
from ...method.signals import OwnSignal
from ...method.vote import weighted_vote
from ...nodes.resources import Resources
from ...records import RunResult, Trace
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
