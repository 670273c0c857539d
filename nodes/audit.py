"""Distil the round's best traces into the Evidence Ledger."""

from pydantic import ValidationError

from ..method.gate import best_retained
from ..method.ledger import Audit, update_ledger
from ..method.pools import request_seed
from ..method.records import Ledger, Run, Trace, total_usage
from ..method.settings import MAX_TURNS
from ..method.stopping import is_settled
from ..prompts.render import render
from ..serving.chat_model import split_reasoning, usage_from
from ..serving.faults import RequestFailed
from .audit_reply import audit_format, read_audit
from .consult import Digests, consult
from .digest import ledger_digest
from .events import LedgerUpdated, emit
from .resources import Resources, lens_of
from .state import RunState, Update, current_ledger, traces_in_order


async def audit(state: RunState, resources: Resources) -> Update:
    run, number, settings = state["run"], state["round"], resources.settings
    previous = current_ledger(state)
    this_round = [trace for trace in traces_in_order(state) if trace["round"] == number]
    best = best_retained(this_round)[: settings.audit_traces]
    findings = await _ask_auditor(run, previous, best, number, resources)
    ledger = update_ledger(previous, findings, number, settings)
    warnings = [f"Round {number}: {findings.warning}"] if findings.warning else []
    update = adopt(ledger, state["ledgers"], state, resources)
    return update | {"warnings": state["warnings"] + warnings}


def adopt(ledger: Ledger, earlier: list[Ledger], state: RunState, resources: Resources) -> Update:
    """Make `ledger` the current one. It ends an adaptive run that has nothing left to settle."""
    run_id, settings = state["run"]["run_id"], resources.settings
    emit(LedgerUpdated(type="ledger_updated", run_id=run_id, round=ledger["round"], ledger=ledger))
    settled = settings.adaptive and is_settled(traces_in_order(state), ledger, settings)
    return {"ledgers": [*earlier, ledger], "stop_reason": "settled" if settled else None}


async def _ask_auditor(
    run: Run, previous: Ledger | None, best: list[Trace], number: int, resources: Resources
) -> Audit:
    shown, usage = [trace["id"] for trace in best], total_usage([])

    def unusable(cause: str) -> Audit:
        return Audit([], [], shown, usage, f"The ledger is unchanged. {cause}")

    def prompt(digests: Digests) -> str:
        numbered = [{"trace": place, **digest} for place, digest in enumerate(digests, 1)]
        return render("audit", run=run, traces=numbered, **ledger_digest(run, previous))

    if not best:
        return unusable("No trace was retained, so there was nothing to audit.")
    try:
        reply = await consult(
            run,
            best,
            prompt,
            request_seed(run, number, 0, MAX_TURNS),
            resources,
            system=render("auditor", lens=lens_of(run), settings=resources.settings),
            response_format=audit_format(resources.settings),
        )
    except RequestFailed as failure:
        return unusable(f"The audit failed. {failure}")
    usage = usage_from(reply)
    if reply.response_metadata["finish_reason"] == "length":
        return unusable("The audit was cut off at its token limit.")
    try:
        return Audit(*read_audit(split_reasoning(reply)[1], run, shown), shown, usage)
    except ValidationError:
        return unusable("The audit is not the JSON that was asked for.")
