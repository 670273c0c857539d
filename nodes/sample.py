"""The end of the `sample` node: hand a finished trace from its subgraph to the run."""

from ..events import TraceFinished, emit
from .resources import Resources
from .state import TraceOutput, Update


async def announce(state: TraceOutput, resources: Resources) -> Update:
    """Runs outside the subgraph, whose events would reach only callers who stream subgraphs."""
    for trace in state["traces"].values():
        emit(
            TraceFinished(
                type="trace_finished",
                run_id=state["run"]["run_id"],
                round=trace["round"],
                trace_id=trace["id"],
                pool=trace["pool"],
                status=trace["status"],
                answer=trace["answer"],
            )
        )
    return {"traces": state["traces"]}
