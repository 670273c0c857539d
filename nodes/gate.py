"""Score the round, keep its most reliable traces, and decide whether more are sampled."""

from ..method.fields.ledger import Sighting, echoes_of, is_open, voted_fields
from ..method.gate import gate_round
from ..method.records import Run, StopReason, Trace, answered
from ..method.settings import RunSettings
from ..method.stopping import is_decided, is_settled
from ..method.vote import weighted_vote
from ..method.waves import fills_the_gate_as_one
from ..prompts.tokens import lost_input
from ..serving.backbones import is_small
from .events import RoundGated, emit
from .resources import Resources, target_of
from .state import RunState, Update, current_ledger, round_starts, traces_in_order, ungated_traces


async def gate(state: RunState, resources: Resources) -> Update:
    settings, number = resources.settings, state["round"] + 1
    sampled = [_with_echoes(trace, state) for trace in ungated_traces(state)]
    gated = gate_round(sampled, settings)
    so_far = [trace for trace in traces_in_order(state) if trace["round"] < number] + gated
    stop_reason = _stop_reason(so_far, state, settings.rounds - number, settings)
    if not stop_reason and not round_starts(state, number + 1, so_far, settings):
        stop_reason = "exhausted"
    width = len(round_starts(state, number, so_far, settings))
    if sum(trace["status"] != "timed_out" for trace in sampled) < width:
        if _is_clear(sampled, so_far, state, settings):
            stop_reason = stop_reason if "answer_schema" in state["run"] else "settled"
        elif not (resources.is_late or any(t["status"] == "timed_out" for t in sampled)):
            return {}  # The round has another wave.
        elif not answered(so_far):
            return {"stop_reason": "time"}  # The round stays open, for a resume.
        else:
            stop_reason = "time"
    dialect = (await target_of(state["run"], settings)).dialect
    lost = lost_input(state["run"], gated, dialect)
    emit(
        RoundGated(
            type="round_gated",
            run_id=state["run"]["run_id"],
            round=number,
            retained=[trace["id"] for trace in gated if trace["retained"]],
            scores={trace["id"]: trace["score"] for trace in gated},
            votes=weighted_vote(so_far, settings.vote_temperature),
        )
    )
    return {
        "round": number,
        "traces": {trace["id"]: trace for trace in gated},
        "stop_reason": stop_reason or ("time" if resources.is_late else None),
        "warnings": list(dict.fromkeys(state["warnings"] + _warnings(gated, state["run"]) + lost)),
    }


def _is_clear(
    sampled: list[Trace], so_far: list[Trace], state: RunState, settings: RunSettings
) -> bool:
    """The rest of the round is not needed. Under a schema, the second reading has the last word."""
    if not (settings.adaptive and fills_the_gate_as_one(sampled, settings)):
        return False
    return "answer_schema" in state["run"] or is_settled(so_far, current_ledger(state), settings)


def _with_echoes(trace: Trace, state: RunState) -> Trace:
    """Under a schema, a guided trace adds no vote to a confirmed value that it only repeats."""
    ledger = current_ledger(state)
    if "answer_schema" in state["run"] and ledger and trace["pool"] == "guided" and trace["answer"]:
        return {**trace, "echoes": echoes_of(trace, ledger)}
    return trace


def _stop_reason(
    traces: list[Trace], state: RunState, rounds_left: int, settings: RunSettings
) -> StopReason | None:
    if rounds_left <= 0:
        return "budget"
    if not settings.adaptive:
        return None
    if "answer_schema" in state["run"]:
        # With a ledger, that decides, after its second reading.
        fields = [] if settings.use_ledger else voted_fields(traces, settings.vote_temperature)
        return "settled" if fields and not any(is_open(f, Sighting()) for f in fields) else None
    if is_decided(traces, rounds_left, settings):
        return "decided"
    return "settled" if is_settled(traces, current_ledger(state), settings) else None


def _warnings(traces: list[Trace], run: Run) -> list[str]:
    number = traces[0]["round"]
    calls = (call for trace in traces for turn in trace["turns"] for call in turn["calls"])
    warnings = [flaw for call in calls for flaw in call.get("flaws", [])]
    if failed := [trace for trace in traces if trace["status"] == "failed"]:
        warnings.append(
            f"Round {number}: {len(failed)} of its traces failed. {failed[0]['reason']}"
        )
    turns = [trace["turns"] for trace in traces]
    are_identical = len(turns) > 1 and turns[0] and all(own == turns[0] for own in turns)
    if number == 1 and are_identical and not is_small(run):  # Its one word often repeats.
        warnings.append(
            "Round 1: all traces are identical. Check the temperature, and that the server "
            "honours sampling parameters."
        )
    return warnings
