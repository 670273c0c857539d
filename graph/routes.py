"""Where the graph goes next. Routers do no I/O: LangGraph cannot resume one that failed."""

from collections.abc import Callable
from typing import Any, Literal

from langchain_core.runnables import Runnable
from langgraph.types import Send

from ..method.pools import assign_pools
from ..method.settings import RunSettings
from ..nodes.state import RunState, TraceJob, TraceState, current_ledger
from ..prompts.digests import ledger_guidance


class Route(Runnable[Any, Any]):
    """A router that never suspends, so that no cancel can land between a node and its route.

    LangGraph would save the node as finished with nowhere to go, and a resume would end there.
    """

    def __init__(self, choose: Callable[[Any], object]) -> None:
        self.name, self._choose = choose.__name__, choose

    def invoke(self, input: Any, config: object = None, **options: Any) -> Any:
        return self._choose(input)

    async def ainvoke(self, input: Any, config: object = None, **options: Any) -> Any:
        return self._choose(input)


def next_round(state: RunState) -> list[Send] | Literal["readout"]:
    """One `Send` per trace. Only the guided pool reads the ledger."""
    if state["stop_reason"]:
        return "readout"
    run, number = state["run"], state["round"] + 1
    guidance = ledger_guidance(run, current_ledger(state))
    return [
        Send(
            "sample",
            TraceJob(
                run=run,
                round=number,
                slot=slot,
                pool=pool,
                guidance=guidance if pool == "guided" else "",
            ),
        )
        for slot, pool in enumerate(assign_pools(number, _settings(state)))
    ]


def after_gate(state: RunState) -> list[Send] | Literal["audit", "readout"]:
    # No later round would read a ledger written after the last one.
    wanted = _settings(state).use_ledger and not state["stop_reason"]
    return "audit" if wanted else next_round(state)


def after_audit(state: RunState) -> list[Send] | Literal["review", "readout"]:
    return "review" if _settings(state).review else next_round(state)


def after_think(state: TraceState) -> Literal["crop", "think", "answer"]:
    if "fault" in state:
        return "answer"
    turn = state["turns"][-1]
    return "crop" if turn["calls"] else "think" if "complaint" in turn else "answer"


def _settings(state: RunState) -> RunSettings:
    return RunSettings.model_validate(state["run"]["settings"])
