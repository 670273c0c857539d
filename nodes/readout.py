"""The weighted vote over the retained traces of all rounds. The ledger has no say in it."""

from ..concurrency import in_thread
from .resources import Resources
from .state import RunState, Update
from .tasks import task_of


async def readout(state: RunState, resources: Resources) -> Update:
    """A*, with its evidence."""
    run = state["run"]
    result = await in_thread(task_of(run, resources.settings).finish, state, resources.images)
    resources.images.release(run["images"], run["run_id"])
    return {"answer": result["answer"], "result": result}
