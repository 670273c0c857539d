"""The weighted vote over the retained traces of all rounds. The ledger has no say in it."""

from functools import partial

from langchain_core.runnables import ensure_config

from ..concurrency import in_thread
from ..records import Decision, RunResult
from ..results.assembly import in_reading_order
from ..results.decisions import decision_from, decision_in, with_decision
from ..results.handover import answer_request
from ..results.narration import show_pictures
from ..results.pausing import wait_for_a_person
from ..results.verdict import needs_review
from .resources import Resources
from .state import RunState, Update
from .tasks import task_of


async def readout(state: RunState, resources: Resources) -> Update:
    """A*, with its evidence and its confidence. A person's decision stands over it for good."""
    run, settings, decision = state["run"], resources.settings, decision_in(state)
    state = {**state, "stop_reason": state["stop_reason"] or "budget"}
    result = await in_thread(task_of(run, settings).finish, state, resources.images)
    try:
        if settings.review_answer and needs_review(result) and not decision:
            decision = await _hand_over(result, resources)
    finally:
        resources.images.release(run["images"], run["run_id"])
    if decision:
        result = with_decision(result, decision)
    return {
        "answer": result["answer"],
        "result": in_reading_order(result),
        "stop_reason": state["stop_reason"],
        "decision": decision,
    }


async def _hand_over(result: RunResult, resources: Resources) -> Decision:
    request = await in_thread(answer_request, result, resources.images)
    if resources.settings.stream_traces:
        show_pictures(request["pictures"], result)
    user = ensure_config()["configurable"].get("langgraph_auth_user_id") or None
    read = partial(decision_from, result=result, user=user)
    return wait_for_a_person(request, read, resources.has_moved_on)
