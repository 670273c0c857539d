"""An opt-in pause after each audit, in which a person may correct the ledger."""

from typing import Any

from ..concurrency import in_thread
from ..records import Ledger, Run
from ..results.corrections import corrected, edits_in
from ..results.handover import ledger_request
from ..results.pausing import wait_for_a_person
from ..settings import RunSettings
from .audit import adopt
from .resources import Resources
from .state import RunState, Update
from .tasks import task_of


async def review(state: RunState, resources: Resources) -> Update:
    run, ledger = state["run"], state["ledgers"][-1]
    request = await in_thread(ledger_request, run, ledger, resources.images)

    def read(reply: Any) -> Ledger | None:
        edits = edits_in(reply, ledger, request)
        return None if edits is None else with_edits(ledger, edits, run, resources.settings)

    if (theirs := wait_for_a_person(request, read, resources.has_moved_on)) is None:
        return {"activity": "A person accepted the ledger."}
    return adopt(theirs, state, resources.settings)


def with_edits(ledger: Ledger, edits: dict[str, Any], run: Run, settings: RunSettings) -> Ledger:
    """Raises ValueError if the run cannot use a person's edits."""
    theirs = corrected(ledger, edits, run)
    task_of(run, settings).check_correction(ledger, theirs)
    return theirs
