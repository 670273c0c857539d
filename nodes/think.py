"""One turn of a trace: the model reasons, then zooms or answers."""

import asyncio
from contextlib import suppress

from langchain_core.messages import AIMessage

from ..method.answers.statements import states_an_answer
from ..method.errors import InputError
from ..method.fields.validity import read_fields, with_every_field_nullable
from ..method.loops import has_a_whole_answer
from ..method.pools import request_seed
from ..method.records import Call, Status, Turn, written_turns
from ..prompts.audit_schema import response_format
from ..prompts.messages import conversation_for
from ..prompts.tokens import LEAST_ROOM_TO_ANSWER, prompt_tokens
from ..serving.backbones import is_small
from ..serving.client.chat_model import chat_model, split_reasoning, usage_from
from ..serving.client.faults import ContextOverflow, LayoutRefused, RequestFailed
from ..serving.client.looping import LOOPED
from ..serving.client.sampling import scored, with_fields
from ..tools.threads import in_thread
from ..tools.tool_calls import read_arguments, recover_calls
from ..tools.zoom import image_zoom_in_tool
from .crop import NO_ROOM
from .resources import OutOfTime, Resources, target_of
from .state import Fault, TraceState, Update


async def think(state: TraceState, resources: Resources) -> Update:
    """One turn. A fault of this trace ends it alone; an outage is raised, for a later resume."""
    turns, settings = state.get("turns", []), resources.settings
    if not 1 <= state["round"] <= settings.rounds:  # A caller may have edited the state.
        raise InputError(f"The run has no round {state['round']}: it has {settings.rounds}.")
    if turns and "complaint" in turns[-1]:
        resources.spend("mending turns")
    else:
        resources.spend("later turns" if written_turns(turns) else "traces")
    last = is_last_turn(turns, settings.max_turns)
    try:
        async with resources.in_time():
            reply = await _ask_in_any_layout(state, last, resources)
    except OutOfTime:
        return {"fault": Fault(status="timed_out", reason="The time limit came first.")}
    except RequestFailed as failure:
        status: Status = "context_overflow" if isinstance(failure, ContextOverflow) else "failed"
        return {"fault": Fault(status=status, reason=str(failure))}

    turn = _record(reply, len(turns))
    if reply.response_metadata.get("bound"):
        turn["bound"] = True
    update: Update = {"turns": [*turns, turn]}
    if turn["truncated"]:
        cause = "when it began to repeat itself" if "looped" in turn else "at its token limit"
        update["fault"] = Fault(status="truncated", reason=f"A turn was cut off {cause}.")
    elif last and turn["calls"]:
        update["fault"] = Fault(status="no_answer", reason="It still zoomed on its last turn.")
    elif not turn["calls"] and (complaint := await _complaint(turn, state)):
        turn["complaint"] = complaint
    return update


async def _complaint(turn: Turn, state: TraceState) -> str | None:
    """An answer that breaks the schema gets one more turn, and only one."""
    schema = state["run"].get("answer_schema")
    if schema is None or "bound" in turn or any("complaint" in t for t in state.get("turns", [])):
        return None
    return (await asyncio.to_thread(read_fields, turn["text"], schema))[1]


async def _ask_in_any_layout(state: TraceState, is_last: bool, resources: Resources) -> AIMessage:
    """Each refusal of a layout takes something away, and there are two things to take."""
    for _ in range(2):
        with suppress(LayoutRefused):
            return await _ask(state, is_last, resources)
    return await _ask(state, is_last, resources)


async def _ask(state: TraceState, is_last: bool, resources: Resources) -> AIMessage:
    run, turns, settings = state["run"], state.get("turns", []), resources.settings
    target = await target_of(run, settings)
    room = target.context_tokens - prompt_tokens(run, state["guidance"], turns)
    if room < min(LEAST_ROOM_TO_ANSWER // 2, settings.turn_tokens):
        raise ContextOverflow(f"The context of {target.context_tokens:,} tokens is full.")
    conversation = conversation_for(run, resources.images, target.layout)
    messages = await in_thread(conversation.messages, state["guidance"], turns, is_last)
    seed = request_seed(run, state["round"], state["slot"], len(turns))
    sampling = scored(settings, seed, min(settings.turn_tokens, room))
    model = await chat_model(settings, target.model)
    if is_small(run) and "search" in run and (turns or state["slot"] == 0):
        # Its traces differ by their views, so the first reading of each is the likeliest one.
        sampling = with_fields(sampling | {"temperature": 0.0}, target.look_fields if turns else {})
    is_mending = bool(turns) and "complaint" in turns[-1]
    is_bound = "answer_schema" in run and (is_mending or is_small(run))
    is_bound = is_bound and not target.layout.schema_in_words
    parameters = sampling | conversation.tool_parameters(not is_last and not is_bound)
    if is_bound:
        shape = with_every_field_nullable(run["answer_schema"])
        parameters["response_format"] = response_format("fields", shape)
    if not state["guidance"]:  # A view that follows a ledger serves no other question.
        parameters |= resources.keeping
    reply = await model.ainvoke(messages, cut_loops=True, **parameters)
    reply.response_metadata["bound"] = is_bound
    return reply


def is_last_turn(turns: list[Turn], max_turns: int) -> bool:
    out_of_room = any(call.get("reply") == NO_ROOM for turn in turns for call in turn["calls"])
    return out_of_room or len(turns) + 1 >= max_turns


def _record(reply: AIMessage, number: int) -> Turn:
    reasoning, said = split_reasoning(reply)
    text, recovered = recover_calls(said)
    found = [(call["name"], read_arguments(call["args"])) for call in reply.tool_calls]
    found += [
        (call["name"] or "", read_arguments(call["args"])) for call in reply.invalid_tool_calls
    ]
    found += recovered
    # A thinking model sometimes makes its call before </think>. One that it only mused on
    # before answering is no call.
    if not found and not states_an_answer(text):
        thought, found = recover_calls(reasoning)
        found = [call for call in found if call[1] is not None or not text]
        reasoning = thought if found else reasoning
    finish = reply.response_metadata["finish_reason"]
    if finish == LOOPED:
        whole = [call for call in found if call[1] is not None]
        found = [call for at, call in enumerate(whole) if call not in whole[:at]]
    turn = Turn(
        reasoning=reasoning,
        text=text,
        # The server's call ids are random, which would make equal runs differ.
        calls=[
            Call(id=f"call_{number}_{index}", name=name or image_zoom_in_tool.name, arguments=args)
            for index, (name, args) in enumerate(found)
        ],
        truncated=finish in ("length", "abort"),
        usage=usage_from(reply),
        tokens=reply.response_metadata["tokens"],
    )
    if finish == LOOPED:
        turn |= {"looped": True, "truncated": not (found or has_a_whole_answer(text))}
    return turn
