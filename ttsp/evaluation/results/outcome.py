"""How one method did on one question."""

from dataclasses import dataclass, field
from itertools import groupby
from statistics import fmean

from ...answers.json_text import as_json
from ...boxes import iou
from ...fields.readout import abstained
from ...fields.vote import voted_fields
from ...lookups import answered, crops_of, usage_of
from ...method.gate import score_of
from ...method.vote import confident_winner, winner
from ...records import RunResult, Trace
from ...results.assembly import given_up
from ...results.verdict import cannot_tell, confidence_of
from ...settings import RunSettings
from ..data.benchmarks import Benchmark
from ..data.example import Example
from ..methods import POOL, Method, ttsp
from .measures import Measure, shares_and_marks
from .scoring import as_ballots, mark


@dataclass(frozen=True)
class RoundStats:
    crops: float
    trace_tokens: float
    miou: float | None


@dataclass(frozen=True)
class Outcome:
    example: Example
    answer: str | None
    correct: bool | None
    error: str | None = None
    generated_tokens: int = 0
    prompt_tokens: int = 0
    rounds: dict[int, RoundStats] = field(default_factory=dict)
    failed_traces: int = 0
    concessions: tuple[str, ...] = ()
    share: float | None = None
    """The leader's share of the vote, also where that was too little to answer."""
    leader_is_right: bool | None = None
    measure: Measure | None = None
    fields: tuple[tuple[float, bool], ...] = ()
    """Of an object: each field's share of the vote, and whether its leader is right."""
    confidence: float | None = None
    """Only where the vote is TTSP's own."""
    has_doubts: bool = False


def failure(example: Example, error: str) -> Outcome:
    """Wrong, not absent: a failed question stays in the denominator."""
    return Outcome(example, None, None if example["truth"] is None else False, error)


def judge(
    example: Example, result: RunResult, method: Method, settings: RunSettings, benchmark: Benchmark
) -> Outcome:
    traces = as_ballots(result["traces"][: method.traces_used], example, benchmark)
    if method.gated and method.sampler is POOL:
        if not result["settings"]["top_logprobs"]:
            settings = settings.changed(signal="agreement")
        has_own_scores = "signal" in result.get("given", {})
        traces = ttsp.gated_again(traces, settings, score_of if has_own_scores else None)
    votes = method.vote({**result, "traces": traces}, settings)
    answer = confident_winner(votes, settings.abstain_below)
    fields: tuple[tuple[float, bool], ...] = ()
    if "answer_schema" in example and method.vote is ttsp.vote:
        value, voted = voted_fields(traces, settings.vote_temperature, example["answer_schema"])
        fields = shares_and_marks(voted, winner(votes) and as_json(value), example["truth"])
        answer = winner(votes) and as_json(abstained(value, voted, settings.abstain_below))
    usage = usage_of(traces) if method.traces_used else result["usage"]
    rounds = {
        number: _round_stats(list(members), example, method)
        for number, members in groupby(traces, key=lambda trace: trace["round"])
    }
    voted_again: RunResult = {**result, "traces": traces, "answer": answer}
    voted_again["settings"] = result["settings"] | {"vote_temperature": settings.vote_temperature}
    correct, measure = mark(example, answer, result, benchmark)
    return Outcome(
        example,
        answer,
        correct,
        generated_tokens=usage["completion_tokens"],
        prompt_tokens=usage["prompt_tokens"],
        rounds=rounds,
        failed_traces=sum(trace["status"] == "failed" for trace in traces),
        concessions=tuple(given_up(result, result["traces"])),
        share=next(iter(votes.values()), None),
        leader_is_right=mark(example, winner(votes), result, benchmark)[0],
        measure=measure,
        fields=fields,
        confidence=confidence_of(voted_again) if method.vote is ttsp.vote else None,
        has_doubts=bool(result.get("doubts")) or cannot_tell(voted_again),
    )


def grounding_miou(truth: list[list[float]], traces: list[Trace]) -> float:
    """Each true box's best IoU with any box that these traces inspected, averaged."""
    seen = [crop["box"] for t in traces for crop in crops_of(t["turns"]) if crop["image"] == 0]
    return fmean(max((iou(wanted, box) for box in seen), default=0.0) for wanted in truth)


def _round_stats(traces: list[Trace], example: Example, method: Method) -> RoundStats:
    counted = [t for t in traces if t["retained"]] if method.gated else answered(traces)
    return RoundStats(
        crops=fmean(len(trace["boxes"]) for trace in traces),
        trace_tokens=usage_of(traces)["completion_tokens"] / len(traces),
        miou=grounding_miou(example["boxes"], counted) if example["boxes"] else None,
    )
