"""What our compiled graphs do as a call or an edit comes in, before LangGraph takes over."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import aclosing
from dataclasses import replace
from functools import partial, reduce
from typing import Any, cast

from langchain_core.messages import convert_to_messages
from langchain_core.runnables import RunnableConfig, ensure_config
from langgraph.channels import BinaryOperatorAggregate, DeltaChannel
from langgraph.graph import END, START, StateGraph
from langgraph.graph.state import CompiledStateGraph
from langgraph.types import Checkpointer, Command, StateSnapshot, StateUpdate

from ..errors import InputError
from ..fields.schema import check_schema
from ..nodes.resources import Invocation
from ..nodes.state import RunState
from ..settings import MAX_WIDTH, RunSettings
from .edits import STEERING, checked_edit, new_choices
from .stage import INVOCATION, chosen_in

Graph = CompiledStateGraph[Any, Any, Any, Any]
Builder = StateGraph[Any, Any, Any, Any]
Edits = Sequence[Sequence[StateUpdate]]
ENOUGH_STEPS = 10_000
"""A tool or a batch inherits LangChain's limit of 25. Rounds and turns have their own bounds."""


class QuestionGraph(CompiledStateGraph[Any, Any, Any, Any]):
    """Each call gets a clock and quotas of its own, and each edit is checked and routed."""

    def stream(self, input: Any, config: RunnableConfig | None = None, **options: Any) -> Any:
        if self._may_change_a_run(input, options):
            input = self._going_on(input, self.get_state(config or {}), options.get("context"))
        yield from super().stream(_storable(input), _for_one_call(config), **options)

    async def astream(
        self, input: Any, config: RunnableConfig | None = None, **options: Any
    ) -> AsyncIterator[Any]:
        if self._may_change_a_run(input, options):
            snapshot = await self.aget_state(config or {})
            input = self._going_on(input, snapshot, options.get("context"))
        parts: Any = super().astream(_storable(input), _for_one_call(config), **options)
        async with aclosing(parts):
            async for part in parts:
                yield part

    def bulk_update_state(self, config: RunnableConfig, supersteps: Edits) -> RunnableConfig:
        return super().bulk_update_state(config, self._routed(supersteps, self.get_state(config)))

    async def abulk_update_state(self, config: RunnableConfig, supersteps: Edits) -> RunnableConfig:
        snapshot = await self.aget_state(config)
        return await super().abulk_update_state(config, self._routed(supersteps, snapshot))

    def _may_change_a_run(self, given: Any, options: dict[str, Any]) -> bool:
        is_an_edit = isinstance(given, Command) and given.update
        has_settings = (given is None or isinstance(given, Command)) and options.get("context")
        return bool(self.checkpointer and (is_an_edit or has_settings))

    def _going_on(self, given: Command[Any] | None, snapshot: StateSnapshot, context: Any) -> Any:
        """LangGraph would do nothing for a finished thread, whatever has changed."""
        run, chosen = snapshot.values.get("run"), {}
        if run and context and self.context_schema:
            is_typed = isinstance(context, RunSettings)
            chosen = chosen_in(context if is_typed else self.context_schema(**context), run)
        changes = new_choices(run, chosen) if run else {}
        is_finished = run and not snapshot.next
        if given is None:
            if is_finished and _is_given_more(snapshot.values, chosen):
                return Command(update=self._checked({"stop_reason": None}, snapshot), goto="gate")
            return Command(goto="plan") if is_finished and changes else None
        if changes and given.resume is not None and snapshot.next == ("readout",):
            raise InputError(f"`{min(changes)}` cannot change while an answer is being reviewed.")
        update = given.update and self._checked(given.update, snapshot)
        is_idle = is_finished and not given.goto and update and STEERING & update.keys()
        return replace(given, update=update, goto="gate" if is_idle else given.goto)

    def _checked(self, values: Any, snapshot: StateSnapshot) -> dict[str, Any]:
        if "slot" in snapshot.values:
            raise InputError("A trace's own state cannot be edited. Edit a checkpoint of the run.")
        state = cast(RunState, snapshot.values)
        return checked_edit(_storable(values or {}), state, list(self.stream_channels_list))

    def _routed(self, supersteps: Edits, snapshot: StateSnapshot) -> Edits:
        return [[self._rerouted(edit, snapshot) for edit in edits] for edits in supersteps]

    def _rerouted(self, edit: StateUpdate, snapshot: StateSnapshot) -> StateUpdate:
        """After an edit LangGraph follows only a node's fixed edges, and a `Command` is none."""
        values, node = edit.values, edit.as_node
        if node == "__copy__" and values:  # Studio's fork, which holds edits of its own.
            copies: Any = [self._rerouted(StateUpdate(*one[:2]), snapshot) for one in values]
            return edit._replace(values=copies)
        if node in ("__copy__", "__input__", START, END) or isinstance(values, Command):
            return edit
        values = self._checked(values, snapshot)
        has_begun = "run" in snapshot.values and not {"read", "prepare"} & set(snapshot.next)
        is_under_way = bool(snapshot.next) and node not in ("read", "readout", "reply")
        if not has_begun or not (is_under_way or STEERING & values.keys()):
            return edit._replace(values=values)
        if "sample" in snapshot.next and "ledgers" not in values:  # Finished traces are kept.
            values = {"traces": snapshot.values["traces"]} | values
        onward = "review" if snapshot.next == ("review",) else "gate"
        command: Any = Command(update=values, goto=onward)
        return StateUpdate(command, "plan")


def compiled(builder: Builder, name: str, checkpointer: Checkpointer) -> Graph:
    # `invoke` would otherwise size its thread pool by the cores, and run only part of a round.
    graph = builder.compile(checkpointer, name=name).with_config(max_concurrency=2 * MAX_WIDTH)
    graph.__class__ = QuestionGraph  # `compile` has no way to name a subclass.
    return graph


def store_as_deltas(builder: Builder, **large: type) -> None:
    """A checkpoint then holds what its step wrote, and not each list and `large` value again."""
    for key, channel in builder.channels.items():
        if isinstance(channel, BinaryOperatorAggregate):
            builder.channels[key] = DeltaChannel(partial(_fold, channel.operator), channel.typ)
        elif key in large:
            builder.channels[key] = DeltaChannel(_latest, large[key])


def _latest(known: Any, updates: Sequence[Any]) -> Any:
    return updates[-1] if updates else known


def _fold(merge: Callable[[Any, Any], Any], known: Any, updates: Sequence[Any]) -> Any:
    return reduce(merge, updates, known)


def _is_given_more(state: dict[str, Any], chosen: dict[str, Any]) -> bool:
    """A limit has ended the run, and this call sets that limit anew."""
    name = {"time": "time_limit", "tokens": "token_limit"}.get(state.get("stop_reason", ""))
    return name in chosen


def _storable(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    if isinstance(given.get("answer_schema"), type):  # A checkpointer cannot store a class.
        given = given | {"answer_schema": check_schema(given["answer_schema"])}
    if isinstance(given.get("messages"), list | tuple | str):
        # LangGraph gives a lasting id to a message before it stores a delta, but not to a tuple.
        listed = given["messages"] if isinstance(given["messages"], list) else [given["messages"]]
        whole = (convert_to_messages([m])[0] if isinstance(m, str | tuple) else m for m in listed)
        given = given | {"messages": list(whole)}
    return given


def _for_one_call(config: RunnableConfig | None) -> RunnableConfig:
    """With a clock and quotas of its own, which no edit of the state can reach."""
    own = config or {}
    # LangGraph drops an inherited `configurable` for one that is given, unless it is merged here.
    configurable = ensure_config(own)["configurable"] | {INVOCATION: Invocation()}
    steps = max(own.get("recursion_limit", 0), ENOUGH_STEPS)
    return {**own, "configurable": configurable, "recursion_limit": steps}
