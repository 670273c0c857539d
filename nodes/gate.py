"""Score the round, and keep its most reliable traces."""

from typing import Any, Literal

from langgraph.types import Command

from ..concurrency import in_thread
from ..events import RoundGated, emit
from ..method.gate import gate_round
from ..method.vote import weighted_vote
from ..prompts.tokens import lost_input
from ..records import LIMITS, Caveat, Run, Trace
from ..results.caveats import caveat, caveats
from ..results.presenter import describe_gate
from ..serving.profiles import profile_of
from ..settings import RunSettings
from .calls import target_of
from .narration import narrate
from .plan import next_step
from .resources import Resources
from .state import RunState, Update, traces_in_order, ungated_traces
from .tasks import task_of

GATED = ("score", "retained", "echoes")
"""The fields of a trace that the gate writes."""


async def gate(state: RunState, resources: Resources) -> Command[Literal["audit", "plan"]]:
    """The ⌈(1 − ρ)K⌉ traces with the highest s(τ) are retained."""
    run, settings, number = state["run"], resources.settings, state["round"] + 1
    if not (sampled := ungated_traces(state)):  # A person has edited the run, or added rounds.
        stop_reason = state["stop_reason"] or next_step(state, settings).stop_reason
        return _onward(
            state, {"activity": "The run goes on.", "stop_reason": stop_reason}, settings
        )
    sampled = await in_thread(task_of(run, settings).marked, sampled, state)
    gated = await in_thread(gate_round, sampled, settings, resources.variant.signal)
    by_id = {trace["id"]: trace for trace in gated}
    scored: RunState = {**state, "traces": state["traces"] | by_id}
    step = next_step(scored, settings, resources.limit_reached)
    if not step.closes_round:  # It has another wave, now or after a resume.
        waiting = {"activity": f"Round {number} is not whole yet.", "stop_reason": step.stop_reason}
        return Command(update=waiting, goto="plan")
    votes = weighted_vote(traces_in_order(scored), settings.vote_temperature)
    emit(
        RoundGated(
            type="round_gated",
            run_id=run["run_id"],
            round=number,
            retained=[trace["id"] for trace in gated if trace["retained"]],
            scores={trace["id"]: trace["score"] for trace in gated},
            votes=votes,
        )
    )
    lost = lost_input(run, gated, await target_of(run, resources))
    update = {
        "activity": narrate(describe_gate(gated, votes, run), "gate", number, settings),
        "round": number,
        "votes": votes,
        "traces": {t["id"]: {key: t.get(key) for key in GATED if key in t} for t in gated},
        "stop_reason": step.stop_reason,
        "warnings": state["warnings"] + _warnings(gated, run) + caveats("server", lost),
    }
    return _onward(state, update, settings)


def _onward(state: RunState, update: Update, settings: RunSettings) -> Command[Any]:
    """An audit follows if n < N, since no round would read a later ledger. But a person may."""
    number, stop_reason = update.get("round", state["round"]), update["stop_reason"]
    can_be_settled = settings.review and task_of(state["run"], settings).ledger_holds_values
    is_wanted = not stop_reason or (can_be_settled and stop_reason not in LIMITS)
    is_missing = number > max((ledger["round"] for ledger in state["ledgers"]), default=0)
    is_due = settings.use_ledger and is_wanted and is_missing
    return Command(update=update, goto="audit" if is_due else "plan")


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
