"""Distil the round's best traces into the Evidence Ledger."""

from typing import Literal

from langgraph.types import Command

from ..errors import OutOfTime
from ..events import LedgerUpdated, emit
from ..records import Ledger
from ..results.caveats import caveat
from .resources import Resources
from .state import RunState, Update
from .tasks import task_of


async def audit(state: RunState, resources: Resources) -> Command[Literal["review", "plan"]]:
    """E_n, from E_(n−1) and the traces that the gate retained."""
    try:
        ledger = await task_of(state["run"], resources.settings).next_ledger(state, resources)
    except OutOfTime:
        return Command(update={"stop_reason": "time"}, goto="plan")
    update = adopt(ledger, state)
    if ledger["warning"]:
        failure = caveat("audit_failed", round=ledger["round"], cause=ledger["warning"])
        update["warnings"] = [*state["warnings"], failure]
    return Command(update=update, goto="review" if resources.settings.review else "plan")


def adopt(ledger: Ledger, state: RunState) -> Update:
    """Make `ledger` the current one. Whether the run goes on is then decided anew."""
    run_id = state["run"]["run_id"]
    emit(LedgerUpdated(type="ledger_updated", run_id=run_id, round=ledger["round"], ledger=ledger))
    return {"ledgers": [ledger], "stop_reason": None}
