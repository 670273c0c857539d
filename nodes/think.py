"""One turn of a trace: the model reasons, then zooms or answers."""

import asyncio

from ..answers.loops import LOOPED, has_a_whole_answer
from ..answers.statements import states_an_answer
from ..errors import InputError, OutOfTime
from ..lookups import written_turns
from ..prompts.requests import is_last_turn
from ..records import Call, Status, Turn
from ..serving.client.faults import ContextOverflow, RequestFailed
from ..serving.models.base import ModelReply
from ..tools.table import TOOLS
from ..tools.tool_calls import recover_calls
from ..tools.zoom import image_zoom_in_tool
from .calls import call_model
from .resources import RequestKind, Resources
from .state import TraceFault, TraceState, Update
from .tasks import task_of


async def think(state: TraceState, resources: Resources) -> Update:
    """A fault of this trace ends it alone. An outage is raised, for a later resume."""
    run, turns, settings = state["run"], state.get("turns", []), resources.settings
    if not 1 <= state["round"] <= settings.rounds:  # A caller may have edited the state.
        raise InputError(f"The run has no round {state['round']}: it has {settings.rounds}.")
    task = task_of(run, settings)
    asked = state["round"], state["slot"], state["guidance"], turns, task.grammar(turns)
    try:
        said = await call_model(run, resources, _kind(turns), lambda write: write.turn(*asked))
    except OutOfTime:
        return {"fault": TraceFault(status="timed_out", reason="The time limit came first.")}
    except RequestFailed as failure:
        status: Status = "context_overflow" if isinstance(failure, ContextOverflow) else "failed"
        return {"fault": TraceFault(status=status, reason=str(failure))}

    turn = _as_turn(said, len(turns), [*TOOLS, *resources.variant.tools])
    update: Update = {"turns": [*turns, turn]}
    if turn["truncated"]:
        cause = "when it began to repeat itself" if "looped" in turn else "at its token limit"
        update["fault"] = TraceFault(status="truncated", reason=f"A turn was cut off {cause}.")
    elif turn["calls"] and is_last_turn(turns, settings.max_turns):
        update["fault"] = TraceFault(status="no_answer", reason="It still zoomed on its last turn.")
    elif not turn["calls"] and (complaint := await asyncio.to_thread(task.complaint, turns, turn)):
        turn["complaint"] = complaint
    return update


def _kind(turns: list[Turn]) -> RequestKind:
    if turns and "complaint" in turns[-1]:
        return "mending turns"
    return "later turns" if written_turns(turns) else "traces"


def _as_turn(said: ModelReply, number: int, tool_names: list[str]) -> Turn:
    text, recovered = recover_calls(said.text, tool_names)
    reasoning, found = said.reasoning, said.calls + recovered
    # A thinking model sometimes makes its call before </think>. One that it only mused on
    # before answering is no call.
    if not found and not states_an_answer(text):
        thought, found = recover_calls(reasoning, tool_names)
        found = [call for call in found if call[1] is not None or not text]
        reasoning = thought if found else reasoning
    if said.finish_reason == LOOPED:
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
        truncated=said.finish_reason in ("length", "abort"),
        usage=said.usage,
        tokens=said.tokens,
    )
    if said.finish_reason == LOOPED:
        turn |= {"looped": True, "truncated": not (found or has_a_whole_answer(text))}
    if said.is_bound:
        turn["bound"] = True
    return turn
