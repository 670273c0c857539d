"""One turn of a trace: the model reasons, then zooms or answers."""

import asyncio
from typing import Any, Literal

from langgraph.types import Command

from ..answers.loops import LOOPED, has_a_whole_answer
from ..answers.statements import states_an_answer
from ..errors import InputError, LimitReached
from ..lookups import written_turns
from ..prompts.requests import is_last_turn
from ..records import LIMITS, Call, Status, Turn
from ..serving.client.faults import ContextOverflow, RequestFailed
from ..serving.models.base import ModelReply
from ..serving.profiles import vision_of
from ..tools.table import TOOLS, offered_tools
from ..tools.tool_calls import recover_calls
from ..tools.zoom import image_zoom_in_tool
from .calls import RunModel
from .resources import RequestKind, Resources
from .state import TraceFault, TraceState, as_shown, packed
from .tasks import task_of


async def think(
    state: TraceState, resources: Resources
) -> Command[Literal["crop", "think", "answer"]]:
    """A fault of this trace ends it alone. An outage is raised, for a later resume."""
    run, turns, settings = as_shown(state), state.get("turns", []), resources.settings
    if not 1 <= state["round"] <= settings.rounds:  # A caller may have edited the state.
        raise InputError(f"The run has no round {state['round']}: it has {settings.rounds}.")
    task = task_of(run, settings)
    asked = state["round"], state["slot"], state["guidance"], turns, task.grammar(turns)
    model, tools = RunModel(run, resources), offered_tools(run, vision_of(run))
    try:
        reply = await model.bind_tools(tools).ask(_kind(turns), lambda write: write.turn(*asked))
    except LimitReached:
        return _ended(
            "timed_out", f"The {LIMITS[resources.limit_reached or 'time']} came first.", turns
        )
    except RequestFailed as failure:
        status: Status = "context_overflow" if isinstance(failure, ContextOverflow) else "failed"
        return _ended(status, str(failure), turns)

    turn = _as_turn(reply, len(turns), [*TOOLS, *resources.variant.tools])
    if turn["truncated"]:
        cause = reply.bad_ending or "was cut off when it began to repeat itself"
        return _ended("truncated", f"A turn {cause}.", [*turns, turn])
    if turn["calls"] and is_last_turn(turns, settings.max_turns):
        return _ended("no_answer", "It still zoomed on its last turn.", [*turns, turn])
    if turn["calls"]:
        return Command(update={"turns": [*turns, turn]}, goto="crop")
    if complaint := await asyncio.to_thread(task.complaint, turns, turn):
        turn["complaint"] = complaint
    return Command(update={"turns": [*turns, turn]}, goto="think" if complaint else "answer")


def _ended(status: Status, reason: str, turns: list[Turn]) -> Command[Any]:
    fault = TraceFault(status=status, reason=reason)
    return Command(update={"turns": turns, "fault": fault}, goto="answer")


def _kind(turns: list[Turn]) -> RequestKind:
    if turns and "complaint" in turns[-1]:
        return "mending turns"
    return "later turns" if written_turns(turns) else "traces"


def _as_turn(reply: ModelReply, number: int, tool_names: list[str]) -> Turn:
    text, recovered = recover_calls(reply.text, tool_names)
    reasoning, found = reply.reasoning, reply.calls + recovered
    # A thinking model sometimes makes its call before </think>. One that it only mused on
    # before answering is no call.
    if not found and not states_an_answer(text):
        thought, found = recover_calls(reasoning, tool_names)
        found = [call for call in found if call[1] is not None or not text]
        reasoning = thought if found else reasoning
    if reply.finish_reason == LOOPED:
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
        truncated=reply.bad_ending is not None,
        usage=reply.usage,
        tokens=packed(reply.tokens),
    )
    if reply.finish_reason == LOOPED:
        turn |= {"looped": True, "truncated": not (found or has_a_whole_answer(text))}
    if reply.is_bound:
        turn["bound"] = True
    if reply.is_of_smaller_views:
        turn["shrunk"] = True
    if reply.native:
        turn["native"] = reply.native
    if reply.model:
        turn["model"] = reply.model
    return turn
