"""Score the round, keep its most reliable traces, and decide whether another round follows."""

from ..method.gate import gate_round
from ..method.records import Ledger, StopReason, Trace
from ..method.settings import RunSettings
from ..method.stopping import is_decided, is_settled
from ..method.vote import weighted_vote
from ..prompts.tokens import lost_input
from .events import RoundGated, emit
from .resources import Resources, target_of
from .state import RunState, Update, current_ledger, traces_in_order


async def gate(state: RunState, resources: Resources) -> Update:
    settings, number, traces = resources.settings, state["round"] + 1, traces_in_order(state)
    gated = gate_round([trace for trace in traces if trace["round"] == number], settings)
    so_far = [trace for trace in traces if trace["round"] < number] + gated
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
        "stop_reason": _stop_reason(
            so_far, current_ledger(state), settings.rounds - number, settings
        ),
        "warnings": list(dict.fromkeys(state["warnings"] + _warnings(gated, number) + lost)),
    }


def _stop_reason(
    traces: list[Trace], ledger: Ledger | None, rounds_left: int, settings: RunSettings
) -> StopReason | None:
    if rounds_left <= 0:
        return "budget"
    if settings.adaptive and is_decided(traces, rounds_left, settings):
        return "decided"
    if settings.adaptive and is_settled(traces, ledger, settings):
        return "settled"
    return None


def _warnings(traces: list[Trace], number: int) -> list[str]:
    warnings = []
    if failed := [trace for trace in traces if trace["status"] == "failed"]:
        warnings.append(
            f"Round {number}: {len(failed)} of its traces failed. {failed[0]['reason']}"
        )
    turns = [trace["turns"] for trace in traces]
    if number == 1 and len(turns) > 1 and turns[0] and all(t == turns[0] for t in turns):
        warnings.append(
            "Round 1: all traces are identical. Check the temperature, and that the server "
            "honours sampling parameters."
        )
    return warnings
