"""Score the round, and keep its most reliable traces."""

from ..concurrency import in_thread
from ..events import RoundGated, emit
from ..method.gate import gate_round
from ..method.vote import weighted_vote
from ..prompts.tokens import lost_input
from ..records import Run, Trace
from ..serving.profiles import is_small
from .calls import target_of
from .progress import next_step
from .resources import Resources
from .state import RunState, Update, traces_in_order, ungated_traces
from .tasks import task_of


async def gate(state: RunState, resources: Resources) -> Update:
    """The ⌈(1 − ρ)K⌉ traces with the highest s(τ) are retained."""
    run, settings, number = state["run"], resources.settings, state["round"] + 1
    sampled = await in_thread(task_of(run, settings).marked, ungated_traces(state), state)
    gated = await in_thread(gate_round, sampled, settings, resources.variant.signal)
    by_id = {trace["id"]: trace for trace in gated}
    scored: RunState = {**state, "traces": state["traces"] | by_id}
    step = next_step(scored, settings, resources.is_late)
    if not step.closes_round:  # It has another wave, now or after a resume.
        return {"stop_reason": step.stop_reason}
    emit(
        RoundGated(
            type="round_gated",
            run_id=run["run_id"],
            round=number,
            retained=[trace["id"] for trace in gated if trace["retained"]],
            scores={trace["id"]: trace["score"] for trace in gated},
            votes=weighted_vote(traces_in_order(scored), settings.vote_temperature),
        )
    )
    warnings = _warnings(gated, run) + lost_input(run, gated, await target_of(run, resources))
    return {
        "round": number,
        "traces": by_id,
        "stop_reason": step.stop_reason,
        "warnings": list(dict.fromkeys(state["warnings"] + warnings)),
    }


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
