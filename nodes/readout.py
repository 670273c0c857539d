"""The weighted vote over the retained traces of all rounds. The ledger has no say in it."""

from typing import Any

from langgraph.types import interrupt

from ..concurrency import in_thread
from ..records import RunResult
from ..results.assembly import in_reading_order
from ..results.handover import answer_request, with_persons_answer
from ..results.verdict import needs_review
from .resources import Resources
from .state import RunState, Update
from .tasks import task_of


async def readout(state: RunState, resources: Resources) -> Update:
    """A*, with its evidence and its confidence."""
    run, settings = state["run"], resources.settings
    result = await in_thread(task_of(run, settings).finish, state, resources.images)
    resources.images.release(run["images"], run["run_id"])
    if settings.review_answer and needs_review(result):
        result = _hand_over(result)
    return {"answer": result["answer"], "result": in_reading_order(result)}


def _hand_over(result: RunResult) -> RunResult:
    request: dict[str, Any] = answer_request(result)
    while True:
        try:
            return with_persons_answer(result, interrupt(request))
        except ValueError as error:  # Asking again keeps the run alive after a slip of the hand.
            request = request | {"error": str(error)}
