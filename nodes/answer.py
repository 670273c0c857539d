"""Close a trace: read off its answer, or record why it has none."""

from ..method.answers.short import read_answer
from ..method.answers.vote_keys import vote_key
from ..method.pools import trace_id
from ..method.records import Trace, crops_of
from .resources import Resources
from .state import Fault, TraceState, Update


async def answer(state: TraceState, resources: Resources) -> Update:
    """a(τ), from the last turn only."""
    run, turns, fault = state["run"], state.get("turns", []), state.get("fault")
    found = None if fault else read_answer(turns[-1]["text"], run["options"], run["question"])
    if found is None and fault is None:
        wanted = "one of the options" if run["options"] else "an answer"
        fault = Fault(status="no_answer", reason=f"It ended without naming {wanted}.")
    trace = Trace(
        id=trace_id(state["round"], state["slot"]),
        round=state["round"],
        pool=state["pool"],
        status=fault["status"] if fault else "answered",
        reason=fault["reason"] if fault else None,
        answer=found,
        score=None,
        retained=False,
        boxes=[crop["box"] for crop in crops_of(turns)],
        turns=turns,
    )
    if found is not None and run["format_version"] > 1:
        trace["vote_key"] = list(vote_key(found, run["question"]))
    return {"traces": {trace["id"]: trace}}
