"""The head of Algorithm 1's loop: send out the next traces, or end the run."""

from typing import Literal

from langgraph.types import Command, Send

from ..method.pools import assign_pools, trace_id
from ..method.schedule import Progress, Step, choose_step
from ..prompts.aimed import aimed_turn
from ..records import Box
from ..search.crops import SCOUTS, first_crops, is_scouting, is_searching, next_looks
from ..settings import RunSettings
from .resources import Resources
from .state import LookJob, RunState, TraceJob, current_ledger, traces_in_order, ungated_traces
from .tasks import task_of


async def plan(
    state: RunState, resources: Resources
) -> Command[Literal["sample", "search", "readout"]]:
    """⌈αK⌉ fresh traces, and guided ones that read the ledger. Each is one `Send`."""
    run, number, settings = state["run"], state["round"] + 1, resources.settings
    stop_reason = state["stop_reason"] or next_step(state, settings, resources.is_late).stop_reason
    if stop_reason:
        return Command(update={"stop_reason": stop_reason}, goto="readout")
    if wants_to_look(state):
        step, boxes = next_looks(run["search"], run["images"][0]["size"], state.get("looks", []))
        looks = [LookJob(run=run, round=number, step=step, box=box) for box in boxes]
        return Command(goto=[Send("search", look) for look in looks])

    pools, starts = assign_pools(number, settings), round_starts(state, number, settings)
    guidance = task_of(run, settings).guidance(current_ledger(state))
    jobs = []
    for slot in _step(state, number, settings, is_late=False).wave:
        told = guidance if pools[slot] == "guided" else ""
        job = TraceJob(run=run, round=number, slot=slot, pool=pools[slot], guidance=told)
        if cut_short := state["traces"].get(trace_id(number, slot)):
            job["turns"] = cut_short["turns"]
        elif box := starts[slot]:
            job["turns"] = [aimed_turn(run, box)]
        jobs.append(job)
    return Command(goto=[Send("sample", job) for job in jobs])


def next_step(state: RunState, settings: RunSettings, is_late: bool = False) -> Step:
    """What the schedule makes of the round that is being sampled, or was gated last."""
    is_sampling = bool(ungated_traces(state))
    return _step(state, state["round"] + is_sampling, settings, is_late)


def _step(state: RunState, number: int, settings: RunSettings, is_late: bool) -> Step:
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
        is_late,
    )
    return choose_step(progress, task_of(state["run"], settings), settings)


def wants_to_look(state: RunState) -> bool:
    run = state["run"]
    if not is_searching(run, traces_in_order(state)):
        return False
    return bool(next_looks(run["search"], run["images"][0]["size"], state.get("looks", []))[1])


def round_starts(state: RunState, number: int, settings: RunSettings) -> list[Box | None]:
    """Each trace's first crop in round `number`. With None, it starts from the whole picture."""
    traces = traces_in_order(state)
    if wants_to_look(state) or not is_searching(state["run"], traces):
        return [None] * settings.width
    earlier = [trace for trace in traces if trace["round"] < number]
    pools = assign_pools(number, settings)
    return first_crops(state["run"], state.get("looks", []), pools, earlier, current_ledger(state))
