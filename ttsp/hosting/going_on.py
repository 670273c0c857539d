"""Going on with a stored run: after an edit, under new settings, or with a new decision."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

from langchain_core.messages import convert_to_messages
from langgraph.graph import END, START
from langgraph.graph.state import CompiledStateGraph
from langgraph.types import Command, StateSnapshot, StateUpdate

from ..errors import InputError
from ..fields.schema import check_schema
from ..known import as_prior
from ..nodes.state import RunState
from ..records import LIMITS
from ..results.decisions import decision_from, decision_in
from ..settings import RunSettings
from .edits import STEERING, checked_edit, new_choices
from .integrity import require_whole
from .stage import chosen_in

Graph = CompiledStateGraph[Any, Any, Any, Any]
Edits = Sequence[Sequence[StateUpdate]]
_SETTING_OF_A_LIMIT = dict(zip(LIMITS, ("time_limit", "token_limit"), strict=True))


def going_on(
    graph: Graph, given: Command[Any] | None, snapshot: StateSnapshot, context: Any
) -> Command[Any] | None:
    """The input under which LangGraph does what the caller means.

    By itself it would store any edit, and would do nothing for a finished thread.
    """
    state, command = snapshot.values, given or Command()
    update = command.update and _checked(graph, command.update, snapshot)
    if not state.get("run") or {"read", "prepare"} & set(snapshot.next):
        return given and replace(given, update=update)
    require_whole(state)
    if context and not isinstance(context, RunSettings) and graph.context_schema:
        context = graph.context_schema(**context)
    chosen = chosen_in(context, state["run"])
    changes = new_choices(state["run"], chosen)

    if command.resume is not None and snapshot.next == ("readout",):
        if culprits := changes.keys() | STEERING & (update or {}).keys():
            raise InputError(f"`{min(culprits)}` cannot change while an answer is being reviewed.")
    elif snapshot.next == ("readout",) and update and STEERING & update.keys():
        raise InputError("An answer is being reviewed. Decide first, or edit with `update_state`.")
    if snapshot.next or command.goto:
        return given and replace(given, update=update)

    if command.resume is not None and decision_in(state):
        return Command(update=_decided_anew(command.resume, state), goto="readout")
    if _SETTING_OF_A_LIMIT.get(state.get("stop_reason", "")) in chosen:
        update = _checked(graph, {"stop_reason": None}, snapshot) | (update or {})
    if changes or (update and STEERING & update.keys()):
        return Command(update=update, goto="gate")
    return given and replace(given, update=update)


def _decided_anew(reply: Any, state: dict[str, Any]) -> dict[str, Any]:
    if isinstance(reply, dict) and len(reply) == 1 and len(next(iter(reply))) == 32:
        (reply,) = reply.values()  # It is keyed by the id of the interrupt that it once answered.
    try:
        return {"decision": decision_from(reply, state["result"])}
    except ValueError as error:
        raise InputError(f"The decision cannot be used. {error}") from None


def routed(graph: Graph, supersteps: Edits, snapshot: StateSnapshot) -> Edits:
    """Edits of `update_state`, each checked and sent to the gate, which decides what comes next."""
    return [[_routed(graph, edit, snapshot) for edit in edits] for edits in supersteps]


def _routed(graph: Graph, edit: StateUpdate, snapshot: StateSnapshot) -> StateUpdate:
    """After an edit LangGraph follows only a node's fixed edges, and a `Command` is none."""
    values, node = edit.values, edit.as_node
    if node == "__copy__" and values:  # Studio's fork, which holds edits of its own.
        copies: Any = [_routed(graph, StateUpdate(*one[:2]), snapshot) for one in values]
        return edit._replace(values=copies)
    if node in ("__copy__", "__input__", START, END):
        return edit
    if isinstance(values, Command):
        checked: Any = replace(values, update=_checked(graph, values.update, snapshot))
        return edit._replace(values=checked)
    values = _checked(graph, values, snapshot)
    has_begun = "run" in snapshot.values and not {"read", "prepare"} & set(snapshot.next)
    is_under_way = bool(snapshot.next) and node not in ("read", "readout", "reply")
    if not has_begun or not (is_under_way or STEERING & values.keys()):
        return edit._replace(values=values)
    if "sample" in snapshot.next and "ledgers" not in values:  # Finished traces are kept.
        values = {"traces": snapshot.values["traces"]} | values
    onward = "review" if snapshot.next == ("review",) else "gate"
    command: Any = Command(update=values, goto=onward)
    return StateUpdate(command, "plan")


def _checked(graph: Graph, values: Any, snapshot: StateSnapshot) -> dict[str, Any]:
    if "slot" in snapshot.values:
        raise InputError("A trace's own state cannot be edited. Edit a checkpoint of the run.")
    state = cast(RunState, snapshot.values)
    return checked_edit(storable_input(values or {}), state, list(graph.stream_channels_list))


def storable_input(given: Any) -> Any:
    """A checkpointer cannot store a class, and need not store all of an earlier result."""
    if not isinstance(given, dict):
        return given
    if isinstance(given.get("answer_schema"), type):
        given = given | {"answer_schema": check_schema(given["answer_schema"])}
    if given.get("prior_ledger"):
        given = given | {"prior_ledger": as_prior(given["prior_ledger"])}
    if isinstance(given.get("messages"), list | tuple | str):
        # LangGraph gives a lasting id to a message before it stores a delta, but not to a tuple.
        listed = given["messages"] if isinstance(given["messages"], list) else [given["messages"]]
        whole = (convert_to_messages([m])[0] if isinstance(m, str | tuple) else m for m in listed)
        given = given | {"messages": list(whole)}
    return given
