"""Score the round, and keep its most reliable traces."""

from ..concurrency import in_thread
from ..events import RoundGated, emit
from ..lookups import answered
from ..method.gate import gate_round
from ..method.schedule import choose_step
from ..method.vote import weighted_vote
from ..prompts.tokens import lost_input
from ..records import Caveat, Run, Trace
from ..results.caveats import caveat, caveats
from ..results.narration import narrate
from ..results.presenter import describe_gate
from ..serving.profiles import profile_of
from .calls import target_of
from .resources import Resources
from .starts import starts_of
from .state import RunState, Update, traces_in_order, ungated_traces
from .tasks import task_of

GATED = ("score", "retained", "echoes")
"""The fields of a trace that the gate writes."""


async def gate(state: RunState, resources: Resources) -> Update:
    """The ⌈(1 − ρ)K⌉ traces with the highest s(τ) are retained."""
    run, settings, number = state["run"], resources.settings, state["round"] + 1
    task, starts = task_of(run, settings), starts_of(state, settings)
    if not (sampled := ungated_traces(state)):  # A person has edited the run, or added rounds.
        stop = choose_step(starts.progress(state["round"], None), task, settings).stop
        return {"activity": "The run goes on.", "stop_reason": state["stop_reason"] or stop}
    sampled = await in_thread(task.marked, sampled, state)
    gated = await in_thread(gate_round, sampled, settings, resources.variant.signal)

    earlier = [trace for trace in traces_in_order(state) if trace["round"] < number]
    traces = starts.weighed(earlier + gated)
    scored: RunState = {**state, "traces": {trace["id"]: trace for trace in traces}}
    progress = starts_of(scored, settings).progress(number, resources.limit_reached)
    step = choose_step(progress, task, settings)
    if not (step.closes_round or (step.stop and answered(traces))):
        return {"activity": f"Round {number} is not whole yet.", "stop_reason": step.stop}

    gated = [trace for trace in traces if trace["round"] == number]
    votes = weighted_vote(traces, settings.vote_temperature)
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
    return {
        "activity": narrate(describe_gate(gated, votes, run), "gate", number, settings),
        "round": number if step.closes_round else state["round"],
        "votes": votes,
        "traces": _changes(traces, state),
        "stop_reason": step.stop,
        "warnings": state["warnings"] + _warnings(gated, run) + caveats("server", lost),
    }


def _changes(traces: list[Trace], state: RunState) -> Update:
    """Only what is new, since a checkpointer stores each update too."""
    changes: Update = {}
    for trace in traces:
        known = state["traces"].get(trace["id"])
        marks = {key: trace.get(key) for key in GATED if key in trace}
        if known is None:
            changes[trace["id"]] = trace
        elif any(known.get(key) != mark for key, mark in marks.items()):
            changes[trace["id"]] = marks
    return changes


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
