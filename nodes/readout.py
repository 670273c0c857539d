"""The weighted vote over the retained traces of all rounds. The ledger has no say in it."""

from ..method.readout import build_result
from .resources import Resources
from .state import RunState, Update, traces_in_order


async def readout(state: RunState, resources: Resources) -> Update:
    run, traces = state["run"], traces_in_order(state)
    result = build_result(run, traces, state["ledgers"], state["warnings"], state["stop_reason"])
    resources.images.release(run["images"], run["run_id"])
    return {"answer": result["answer"], "result": result}
