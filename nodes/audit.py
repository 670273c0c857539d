"""Distil the round's best traces into the Evidence Ledger."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from langchain_core.messages import AIMessage, BaseMessage, SystemMessage
from pydantic import ValidationError

from ..method.answers.fields import Field
from ..method.fields.ledger import Sightings, field_ledger, voted_fields
from ..method.gate import best_retained
from ..method.ledger import Audit, update_ledger
from ..method.pools import request_seed
from ..method.records import Ledger, Run, Trace, total_usage
from ..method.settings import MAX_TURNS
from ..method.stopping import is_settled
from ..method.vote_audit import audit_by_vote
from ..prompts.audit_schema import audit_format, read_audit
from ..prompts.digests import ledger_digest, trace_digest
from ..prompts.messages import Conversation
from ..prompts.render import render
from ..prompts.tokens import TEMPLATE_TOKENS, picture_tokens, text_tokens
from ..serving.backbones import is_small, vision_of
from ..serving.client.chat_model import chat_model, split_reasoning, usage_from
from ..serving.client.faults import ContextOverflow, RequestFailed
from ..serving.client.sampling import greedy
from ..tools.documents.second_reading import Reader
from ..tools.threads import in_thread
from .events import LedgerUpdated, emit
from .resources import OutOfTime, Resources, target_of
from .state import RunState, Update, current_ledger, traces_in_order

Digests = list[dict[str, Any]]


async def audit(state: RunState, resources: Resources) -> Update:
    run, number, settings = state["run"], state["round"], resources.settings
    previous = current_ledger(state)
    if "answer_schema" in run:
        fields, sightings = await read_again(state, resources)
        ledger = field_ledger(run, fields, sightings, previous, number)
        return adopt(ledger, state["ledgers"], state, resources)
    this_round = [trace for trace in traces_in_order(state) if trace["round"] == number]
    best = best_retained(this_round)[: settings.audit_traces]
    by_vote = audit_by_vote(run, traces_in_order(state), previous, settings.vote_temperature)
    try:
        async with resources.in_time():
            findings = (
                by_vote
                if is_small(run)
                else await _ask_auditor(run, previous, best, number, resources)
            )
    except OutOfTime:
        return {"stop_reason": "time"}
    if findings.warning and state.get("looks"):  # A model that cannot zoom may not audit either.
        findings = replace(by_vote, usage=findings.usage)
    ledger = update_ledger(previous, findings, number, settings)
    warnings = [f"Round {number}: {findings.warning}"] if findings.warning else []
    update = adopt(ledger, state["ledgers"], state, resources)
    return update | {"warnings": state["warnings"] + warnings}


async def read_again(state: RunState, resources: Resources) -> tuple[list[Field], Sightings]:
    """The vote on each field so far, and what the page's own words say to it."""
    traces = traces_in_order(state)
    fields = voted_fields(traces, resources.settings.vote_temperature)
    reader = Reader(state["run"], resources.images)
    return fields, await in_thread(reader.sightings, fields, best_retained(traces))


def adopt(ledger: Ledger, earlier: list[Ledger], state: RunState, resources: Resources) -> Update:
    """Make `ledger` the current one. It ends an adaptive run that has nothing left to settle."""
    run_id, settings = state["run"]["run_id"], resources.settings
    emit(LedgerUpdated(type="ledger_updated", run_id=run_id, round=ledger["round"], ledger=ledger))
    if "answer_schema" in state["run"]:
        settled = settings.adaptive and not (ledger["conflicts"] or ledger["warning"])
    else:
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
            system=render("auditor", vision=vision_of(run), settings=resources.settings),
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


async def consult(
    run: Run,
    traces: list[Trace],
    prompt: Callable[[Digests], str],
    seed: int,
    resources: Resources,
    system: str = "",
    **parameters: Any,
) -> AIMessage:
    """One greedy call about some traces, which sees the input images and cannot zoom.

    `prompt` is given the traces, shortened to fit the context. May raise RequestFailed.
    """
    settings = resources.settings
    resources.spend("other calls")
    target = await target_of(run, settings)
    conversation, preamble = Conversation(run, resources.images, target.layout), ""
    if (shape := parameters.get("response_format")) and target.layout.schema_in_words:
        system += "\n\n" + render("schema", schema=shape["json_schema"]["schema"])
    if settings.ledger_position == "after-image":
        # With the traces' own opening, the engine need not read the image again.
        preamble = system and render("new_role", role=system) + "\n\n"
        system = conversation.system_prompt()
        parameters |= conversation.tool_parameters(may_zoom=False)
    bare = prompt([trace_digest(run, trace, 0) for trace in traces])
    fixed = text_tokens(system + json.dumps(parameters.get("tools")) + preamble + bare)
    room = target.context_tokens - picture_tokens(run) - fixed - TEMPLATE_TOKENS
    if room <= 0:
        raise ContextOverflow("The context is too small for it.")
    max_tokens = min(settings.turn_tokens, (room + 1) // 2)
    text = prompt([trace_digest(run, t, (room - max_tokens) // len(traces)) for t in traces])
    messages: list[BaseMessage] = [SystemMessage(system)] if system else []
    messages.append(await in_thread(conversation.with_images, preamble + text))
    model = await chat_model(settings, target.model)
    return await model.ainvoke(messages, **greedy(seed, max_tokens), **parameters)
