"""Distil the round's best traces into the Evidence Ledger."""

from ..errors import OutOfTime
from ..events import LedgerUpdated, emit
from ..records import Ledger
from .progress import next_step
from .resources import Resources
from .state import RunState, Update
from .tasks import task_of


async def audit(state: RunState, resources: Resources) -> Update:
    """E_n, from E_(n−1) and the traces that the gate retained."""
    try:
        ledger = await task_of(state["run"], resources.settings).next_ledger(state, resources)
    except OutOfTime:
        return {"stop_reason": "time"}
    warnings = [f"Round {ledger['round']}: {ledger['warning']}"] if ledger["warning"] else []
    update = adopt([*state["ledgers"], ledger], state, resources)
    return update | {"warnings": state["warnings"] + warnings}


def adopt(ledgers: list[Ledger], state: RunState, resources: Resources) -> Update:
    """Make the last of `ledgers` the current one, which may end the run."""
    run_id, ledger = state["run"]["run_id"], ledgers[-1]
    emit(LedgerUpdated(type="ledger_updated", run_id=run_id, round=ledger["round"], ledger=ledger))
    step = next_step({**state, "ledgers": ledgers}, resources.settings)
    return {"ledgers": ledgers, "stop_reason": step.stop_reason}
