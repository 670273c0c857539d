"""Distil the round's best traces into the Evidence Ledger."""

from typing import Literal

from langgraph.types import Command

from ..errors import LimitReached
from ..events import LedgerUpdated, emit
from ..records import Ledger
from ..results.caveats import caveat
from ..results.presenter import describe_ledger
from ..settings import RunSettings
from .narration import narrate
from .resources import Resources
from .state import RunState, Update
from .tasks import task_of


async def audit(state: RunState, resources: Resources) -> Command[Literal["review", "plan"]]:
    """E_n, from E_(n−1) and the traces that the gate retained."""
    try:
        ledger = await task_of(state["run"], resources.settings).next_ledger(state, resources)
    except LimitReached:
        return Command(update={"activity": "A limit came before the audit."}, goto="plan")
    update = adopt(ledger, state, resources.settings)
    if ledger["warning"]:
        failure = caveat("audit_failed", round=ledger["round"], cause=ledger["warning"])
        update["warnings"] = [*state["warnings"], failure]
    return Command(update=update, goto="review" if resources.settings.review else "plan")


def adopt(ledger: Ledger, state: RunState, settings: RunSettings) -> Update:
    """Make `ledger` the current one. Whether the run goes on is then decided anew."""
    run_id = state["run"]["run_id"]
    emit(LedgerUpdated(type="ledger_updated", run_id=run_id, round=ledger["round"], ledger=ledger))
    activity = narrate(describe_ledger(ledger), "ledger", ledger["round"], settings)
    return {"activity": activity, "ledgers": [ledger], "stop_reason": None}
