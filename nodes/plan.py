"""The head of Algorithm 1's loop: send out the next traces, or end the run."""

from dataclasses import asdict
from typing import Literal

from langgraph.types import Command, Send

from ..answers.options import can_be_rotated
from ..method.pools import assign_pools, trace_id
from ..method.schedule import Progress, Step, choose_step
from ..prompts.aimed import aimed_turn
from ..records import Box, StopReason
from ..results.presenter import STOPS
from ..search.crops import SCOUTS, first_crops, is_scouting, is_searching, next_looks
from ..search.findings import finding_of
from ..settings import RunSettings
from ..text import counted
from .resources import Resources
from .state import (
    LookJob,
    RunState,
    TraceJob,
    current_ledger,
    tokens_spent,
    traces_in_order,
    ungated_traces,
)
from .tasks import task_of


async def plan(
    state: RunState, resources: Resources
) -> Command[Literal["sample", "search", "readout"]]:
    """⌈αK⌉ fresh traces, and guided ones that read the ledger. Each is one `Send`."""
    run, number, settings = state["run"], state["round"] + 1, resources.settings
    stop_reason = (
        state["stop_reason"] or next_step(state, settings, resources.limit_reached).stop_reason
    )
    if stop_reason:
        update = {"activity": f"No more traces: {STOPS[stop_reason]}.", "stop_reason": stop_reason}
        return Command(update=update, goto="readout")
    spent = tokens_spent(state)
    step, boxes = wanted_looks(state)
    if boxes:
        looks = [LookJob(run=run, round=number, spent=spent, step=step, box=box) for box in boxes]
        activity = f"The search asks the model {counted(len(looks), 'question')}."
        return Command(update={"activity": activity}, goto=[Send("search", one) for one in looks])

    pools, starts = assign_pools(number, settings), round_starts(state, number, settings)
    guidance = task_of(run, settings).guidance(current_ledger(state))
    is_aimed = run["format_version"] >= 5 and is_searching(run, traces_in_order(state))
    finding = finding_of(run, state["looks"]) if is_aimed else None
    jobs = []
    for slot in _step(state, number, settings, None).wave:
        told = guidance if pools[slot] == "guided" else ""
        job = TraceJob(
            run=run, round=number, spent=spent, slot=slot, pool=pools[slot], guidance=told
        )
        if (
            is_aimed and not finding and can_be_rotated(run["options"])
        ):  # A model may favour a letter.
            job["rotation"] = ((number - 1) * settings.width + slot) % len(run["options"])
        if finding:
            job["finding"] = asdict(finding)
        elif cut_short := state["traces"].get(trace_id(number, slot)):
            job["turns"] = cut_short["turns"]
        elif box := starts[slot]:
            job["turns"] = [aimed_turn(run, box)]
        jobs.append(job)
    guided = sum(job["pool"] == "guided" for job in jobs)
    activity = f"Round {number} samples {len(jobs) - guided} fresh and {guided} guided traces."
    return Command(update={"activity": activity}, goto=[Send("sample", job) for job in jobs])


def next_step(state: RunState, settings: RunSettings, limit: StopReason | None = None) -> Step:
    """What the schedule makes of the round that is being sampled, or was gated last."""
    is_sampling = bool(ungated_traces(state))
    return _step(state, state["round"] + is_sampling, settings, limit)


def _step(state: RunState, number: int, settings: RunSettings, limit: StopReason | None) -> Step:
    traces, most_at_once = traces_in_order(state), settings.width
    if state.get("first_alone") and not traces:
        most_at_once = 1
    elif is_scouting(state["run"], traces):
        most_at_once = SCOUTS
    is_closed = number <= state["round"]
    progress = Progress(
        traces,
        current_ledger(state),
        number,
        0 if is_closed else len(round_starts(state, number, settings)),
        most_at_once,
        bool(round_starts(state, number + 1, settings)),
        limit,
    )
    return choose_step(progress, task_of(state["run"], settings), settings)


def wanted_looks(state: RunState) -> tuple[int, list[Box]]:
    """The search's next step, with its crops. It begins by asking the model for a plan."""
    run, size = state["run"], state["run"]["images"][0]["size"]
    if not is_searching(run, traces_in_order(state)):
        return 0, []
    if run["search"]["cells"] and "kind" not in run["search"]:
        return 0, [[0, 0, *size]]
    return next_looks(run["search"], size, state["looks"])


def round_starts(state: RunState, number: int, settings: RunSettings) -> list[Box | None]:
    """Each trace's first crop in round `number`. With None, it starts from the whole picture."""
    traces = traces_in_order(state)
    if wanted_looks(state)[1] or not is_searching(state["run"], traces):
        return [None] * settings.width
    if finding_of(state["run"], state["looks"]):  # It stands as the run's one trace.
        return [None] if number == 1 else []
    earlier = [trace for trace in traces if trace["round"] < number]
    pools = assign_pools(number, settings)
    return first_crops(state["run"], state["looks"], pools, earlier, current_ledger(state))
