"""Close a trace: read off its answer, or record why it has none."""

import asyncio

from ..lookups import crops_of
from ..method.pools import trace_id
from ..records import Reading, Trace
from .resources import Resources
from .state import TraceFault, TraceState, Update
from .tasks import task_of


async def answer(state: TraceState, resources: Resources) -> Update:
    """a(τ), from the last turn only."""
    run, turns, fault = state["run"], state.get("turns", []), state.get("fault")
    reading = None
    if fault is None:
        reading, why_not = await asyncio.to_thread(task_of(run, resources.settings).read, turns)
        fault = None if reading else TraceFault(status="no_answer", reason=why_not)
    trace: Trace = {
        "id": trace_id(state["round"], state["slot"]),
        "round": state["round"],
        "pool": state["pool"],
        "status": fault["status"] if fault else "answered",
        "reason": fault["reason"] if fault else None,
        **(reading or Reading(answer=None)),
        "score": None,
        "retained": False,
        "boxes": [crop["box"] for crop in crops_of(turns)],
        "turns": turns,
    }
    if run["format_version"] == 1:
        trace.pop("vote_key", None)
    return {"traces": {trace["id"]: trace}}
