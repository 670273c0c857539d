"""Reading off the state what the schedule and the search need to know."""

from ..method.pools import assign_pools
from ..method.schedule import Progress, Step, choose_step
from ..records import Box
from ..search.crops import SCOUTS, first_crops, is_scouting, is_searching, next_looks
from ..settings import RunSettings
from .state import RunState, current_ledger, traces_in_order, ungated_traces
from .tasks import task_of


def next_step(state: RunState, settings: RunSettings, is_late: bool = False) -> Step:
    """After a wave, or after an audit."""
    is_sampling = bool(sampled := ungated_traces(state))
    is_late = is_late or any(trace["status"] == "timed_out" for trace in sampled)
    return _step(state, state["round"] + is_sampling, settings, is_late)


def next_wave(state: RunState, settings: RunSettings) -> list[int]:
    return list(_step(state, state["round"] + 1, settings, is_late=False).wave)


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
