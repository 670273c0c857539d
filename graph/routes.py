"""Where the graph goes next. Routers do no I/O: LangGraph cannot resume one that failed."""

from collections.abc import Callable
from typing import Any, Literal

from langchain_core.runnables import Runnable
from langgraph.types import Send

from ..method.pools import assign_pools, trace_id
from ..nodes.progress import next_wave, round_starts, wants_to_look
from ..nodes.state import RunState, TraceJob, TraceState, current_ledger, ungated_traces
from ..nodes.tasks import task_of
from ..prompts.aimed import aimed_turn
from ..prompts.render import OUR_PROMPTS, Prompts
from ..settings import RunSettings


class Route(Runnable[Any, Any]):
    """A router that never suspends, so that no cancel can land between a node and its route.

    LangGraph would save the node as finished with nowhere to go, and a resume would end there.
    """

    def __init__(self, choose: Callable[[Any], object], prompts: Prompts = OUR_PROMPTS) -> None:
        self.name, self._choose, self._prompts = choose.__name__, choose, prompts

    def invoke(self, input: Any, config: object = None, **options: Any) -> Any:
        with self._prompts.in_use():
            return self._choose(input)

    async def ainvoke(self, input: Any, config: object = None, **options: Any) -> Any:
        return self.invoke(input)


def next_round(state: RunState) -> list[Send] | Literal["search", "readout"]:
    """One `Send` for each trace of the next wave. Only the guided pool reads the ledger."""
    if state["stop_reason"]:
        return "readout"
    if wants_to_look(state):
        return "search"
    run, number, settings = state["run"], state["round"] + 1, _settings(state)
    starts, pools = round_starts(state, number, settings), assign_pools(number, settings)
    guidance = task_of(run, settings).guidance(current_ledger(state))

    def job(slot: int) -> TraceJob:
        told = guidance if pools[slot] == "guided" else ""
        new = TraceJob(run=run, round=number, slot=slot, pool=pools[slot], guidance=told)
        if cut_short := state["traces"].get(trace_id(number, slot)):
            return {**new, "turns": cut_short["turns"]}
        return {**new, "turns": [aimed_turn(run, box)]} if (box := starts[slot]) else new

    return [Send("sample", job(slot)) for slot in next_wave(state, settings)]


def after_gate(state: RunState) -> list[Send] | Literal["audit", "search", "readout"]:
    """No later round would read a ledger written after the last one, but a person may."""
    settings, stop_reason = _settings(state), state["stop_reason"]
    can_be_settled = settings.review and task_of(state["run"], settings).ledger_holds_values
    wanted = settings.use_ledger and (not stop_reason or (can_be_settled and stop_reason != "time"))
    return "audit" if wanted and state["round"] and not ungated_traces(state) else next_round(state)


def after_audit(state: RunState) -> list[Send] | Literal["review", "search", "readout"]:
    wanted = _settings(state).review and state["stop_reason"] != "time"
    return "review" if wanted else next_round(state)


def after_think(state: TraceState) -> Literal["crop", "think", "answer"]:
    if "fault" in state:
        return "answer"
    turn = state["turns"][-1]
    return "crop" if turn["calls"] else "think" if "complaint" in turn else "answer"


def _settings(state: RunState) -> RunSettings:
    return RunSettings.model_validate(state["run"]["settings"])
