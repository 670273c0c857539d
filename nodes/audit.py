"""Distil the round's best traces into the Evidence Ledger."""

from dataclasses import replace
from typing import Literal

from langgraph.types import Command
from pydantic import ValidationError

from ..errors import LimitReached
from ..events import LedgerUpdated, emit
from ..lookups import total_usage
from ..method.gate import best_retained
from ..method.ledger import Audit, update_ledger
from ..prompts.audit_schema import read_audit
from ..records import LIMITS, Ledger
from ..results.caveats import caveat
from ..results.narration import narrate
from ..results.presenter import describe_ledger
from ..serving.client.faults import RequestFailed
from ..settings import RunSettings
from .calls import auditor_of
from .resources import Resources
from .starts import starts_of
from .state import RunState, Update, current_ledger, traces_in_order
from .tasks import task_of


async def audit(state: RunState, resources: Resources) -> Command[Literal["review", "plan"]]:
    """E_n, from E_(n−1) and the traces that the gate retained."""
    settings = resources.settings
    ledger = await task_of(state["run"], settings).ledger_by_code(state, resources.images)
    try:
        if ledger is None:
            findings = await _findings(state, resources)
            ledger = update_ledger(current_ledger(state), findings, state["round"], settings)
    except LimitReached:
        return Command(update={"activity": "A limit came before the audit."}, goto="plan")
    update = adopt(ledger, state, settings)
    if ledger["warning"]:
        failure = caveat("audit_failed", round=ledger["round"], cause=ledger["warning"])
        update["warnings"] = [*state["warnings"], failure]
    return Command(update=update, goto="review" if settings.review else "plan")


async def ask_auditor(state: RunState, resources: Resources) -> Audit:
    """One greedy call, which sees the image, the ledger and the round's m best traces."""
    run, previous = state["run"], current_ledger(state)
    this_round = [trace for trace in traces_in_order(state) if trace["round"] == state["round"]]
    best = best_retained(this_round)[: resources.settings.audit_traces]
    shown, usage = [trace["id"] for trace in best], total_usage([])

    def unusable(cause: str) -> Audit:
        return Audit([], [], shown, usage, f"The ledger is unchanged. {cause}")

    if not best:
        return unusable("No trace was retained, so there was nothing to audit.")
    try:
        auditor = auditor_of(run, resources)
        reply = await auditor.ask("other calls", lambda write: write.audit(previous, best))
    except RequestFailed as failure:
        return unusable(f"The audit failed. {failure}")
    usage = reply.usage
    if cause := reply.bad_ending:
        return unusable(f"The audit {cause}.")
    try:
        return Audit(*read_audit(reply.text, run, shown), shown, usage)
    except ValidationError:
        return unusable("The audit is not the JSON that was asked for.")


async def _findings(state: RunState, resources: Resources) -> Audit:
    starts = starts_of(state, resources.settings)
    findings = starts.audit_by_code(has_failed=False) or await ask_auditor(state, resources)
    if findings.warning and (stand_in := starts.audit_by_code(has_failed=True)):
        return replace(stand_in, usage=findings.usage)
    return findings


def is_audit_due(state: RunState, goes_on: bool) -> bool:
    """No round would read the last round's ledger. But a person may settle a schema's values."""
    settings = RunSettings.model_validate(state["run"]["settings"])
    can_be_settled = settings.review and task_of(state["run"], settings).ledger_holds_values
    is_wanted = goes_on or (can_be_settled and state["stop_reason"] not in LIMITS)
    is_missing = state["round"] > max((ledger["round"] for ledger in state["ledgers"]), default=0)
    return settings.use_ledger and is_wanted and is_missing


def adopt(ledger: Ledger, state: RunState, settings: RunSettings) -> Update:
    """Make `ledger` the current one. Whether the run goes on is then decided anew."""
    run_id = state["run"]["run_id"]
    emit(LedgerUpdated(type="ledger_updated", run_id=run_id, round=ledger["round"], ledger=ledger))
    activity = narrate(describe_ledger(ledger), "ledger", ledger["round"], settings)
    return {"activity": activity, "ledgers": [ledger], "stop_reason": None}
