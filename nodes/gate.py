"""Score the round, and keep its most reliable traces."""

from typing import Literal

from langgraph.types import Command

from ..concurrency import in_thread
from ..events import RoundGated, emit
from ..method.gate import gate_round
from ..method.vote import weighted_vote
from ..prompts.tokens import lost_input
from ..records import Caveat, Run, StopReason, Trace
from ..results.caveats import caveat, caveats
from ..serving.profiles import profile_of
from ..settings import RunSettings
from .calls import target_of
from .plan import next_step
from .resources import Resources
from .state import RunState, traces_in_order, ungated_traces
from .tasks import task_of


async def gate(state: RunState, resources: Resources) -> Command[Literal["audit", "plan"]]:
    """The ⌈(1 − ρ)K⌉ traces with the highest s(τ) are retained."""
    run, settings, number = state["run"], resources.settings, state["round"] + 1
    sampled = await in_thread(task_of(run, settings).marked, ungated_traces(state), state)
    gated = await in_thread(gate_round, sampled, settings, resources.variant.signal)
    by_id = {trace["id"]: trace for trace in gated}
    scored: RunState = {**state, "traces": state["traces"] | by_id}
    is_late = resources.is_late or any(trace["status"] == "timed_out" for trace in gated)
    step = next_step(scored, settings, is_late)
    if not step.closes_round:  # It has another wave, now or after a resume.
        return Command(update={"stop_reason": step.stop_reason}, goto="plan")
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
    lost = lost_input(run, gated, await target_of(run, resources))
    update = {
        "round": number,
        "traces": by_id,
        "stop_reason": step.stop_reason,
        "warnings": state["warnings"] + _warnings(gated, run) + caveats("server", lost),
    }
    is_due = _is_worth_an_audit(run, settings, step.stop_reason)
    return Command(update=update, goto="audit" if is_due else "plan")


def _is_worth_an_audit(run: Run, settings: RunSettings, stop_reason: StopReason | None) -> bool:
    """n < N: no later round would read a ledger written after the last one. But a person may."""
    can_be_settled = settings.review and task_of(run, settings).ledger_holds_values
    return settings.use_ledger and (not stop_reason or (can_be_settled and stop_reason != "time"))


def _warnings(traces: list[Trace], run: Run) -> list[Caveat]:
    number = traces[0]["round"]
    calls = (call for trace in traces for turn in trace["turns"] for call in turn["calls"])
    warnings = caveats("image", (flaw for call in calls for flaw in call.get("flaws", [])))
    if failed := [trace["reason"] for trace in traces if trace["status"] == "failed"]:
        warnings.append(caveat("traces_failed", round=number, count=len(failed), cause=failed[0]))
    turns = [trace["turns"] for trace in traces]
    are_identical = len(turns) > 1 and turns[0] and all(own == turns[0] for own in turns)
    # A model that answers in one word often repeats it.
    if number == 1 and are_identical and not profile_of(run).sees_one_view:
        warnings.append(caveat("traces_identical"))
    return warnings
