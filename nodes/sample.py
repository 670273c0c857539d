"""The end of the `sample` node: hand a finished trace from its subgraph to the run."""

from ..events import TraceFinished, emit
from ..results.narration import narrate_trace
from ..results.presenter import describe_trace
from .resources import Resources
from .state import TraceOutput, Update


async def announce(state: TraceOutput, resources: Resources) -> Update:
    """Runs outside the subgraph, whose events would reach only callers who stream subgraphs."""
    (trace,) = state["traces"].values()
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
    if resources.settings.stream_traces:
        await narrate_trace(trace, state["run"], resources.images)
    return {"activity": describe_trace(trace, state["run"]), "traces": state["traces"]}
