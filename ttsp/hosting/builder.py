"""LangGraph's builder and graph, with what each call of ours needs before LangGraph takes over."""

from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import aclosing
from functools import partial, reduce
from typing import Any, Self

from langchain_core.runnables import RunnableConfig, ensure_config
from langgraph.channels import BinaryOperatorAggregate, DeltaChannel, LastValue
from langgraph.graph import StateGraph
from langgraph.graph.state import CompiledStateGraph
from langgraph.types import Command

from ..concurrency import in_thread
from ..nodes.resources import Invocation
from ..settings import MAX_WIDTH, Settings
from .going_on import Edits, Graph, going_on, routed, storable_input
from .integrity import require_same_question, run_in
from .stage import INVOCATION

ENOUGH_STEPS = 10_000
"""A tool or a batch inherits LangChain's limit of 25. Rounds and turns have their own bounds."""


class TraceBuilder(StateGraph[Any, Any, Any, Any]):
    """A `StateGraph` whose checkpoints are whole or deltas, and which reads either kind."""

    large: tuple[str, ...] = ("run", "turns")
    """The keys without a reducer that are worth storing as deltas."""

    def storing(self, settings: Settings) -> Self:
        self.operator = settings
        for key, channel in self.channels.items():
            if isinstance(channel, LastValue):
                # Unlike a LastValue, it takes two edits of one step, and can be read from deltas.
                self.channels[key] = BinaryOperatorAggregate(Any, _latest)
                if key in self.large and settings.delta_checkpoints:
                    kind = list if key == "turns" else dict
                    self.channels[key] = DeltaChannel(partial(_fold, _latest), kind)
            elif isinstance(channel, BinaryOperatorAggregate) and settings.delta_checkpoints:
                self.channels[key] = DeltaChannel(partial(_fold, channel.operator), channel.typ)
        return self


class Builder(TraceBuilder):
    large = ("result",)

    def compile(self, *arguments: Any, **options: Any) -> Graph:
        # `invoke` would otherwise size its thread pool by the cores, and run only part of a round.
        plain = super().compile(*arguments, **options).with_config(max_concurrency=2 * MAX_WIDTH)
        return QuestionGraph(operator=self.operator, **vars(plain))


class QuestionGraph(CompiledStateGraph[Any, Any, Any, Any]):
    """Each call gets a clock and quotas of its own, and each edit is checked and routed."""

    operator: Settings
    """It decides which files may be read to tell one question from another."""

    def __init__(self, *, operator: Settings, **parts: Any) -> None:
        super().__init__(**parts)
        self.operator = operator

    def stream(
        self, input: Any, config: RunnableConfig | None = None, **options: Any
    ) -> Iterator[Any]:
        if self._goes_on(input):
            input = going_on(self, input, self.get_state(config or {}), options.get("context"))
        input, stored = storable_input(input), None
        call, config = _one_call(input, config)
        for part in super().stream(input, config, **options):
            stored = run_in(part) or stored
            yield part
        if stored and call.unchecked_input:  # No node has run, since the stored run was finished.
            require_same_question(stored, call.unchecked_input, self.operator)

    async def astream(
        self, input: Any, config: RunnableConfig | None = None, **options: Any
    ) -> AsyncIterator[Any]:
        if self._goes_on(input):
            snapshot = await self.aget_state(config or {})
            input = going_on(self, input, snapshot, options.get("context"))
        input, stored = storable_input(input), None
        call, config = _one_call(input, config)
        parts: Any = super().astream(input, config, **options)
        async with aclosing(parts):
            async for part in parts:
                stored = run_in(part) or stored
                yield part
        if stored and call.unchecked_input:
            await in_thread(require_same_question, stored, call.unchecked_input, self.operator)

    def _goes_on(self, given: Any) -> bool:
        return bool(self.checkpointer) and (given is None or isinstance(given, Command))

    def bulk_update_state(self, config: RunnableConfig, supersteps: Edits) -> RunnableConfig:
        return super().bulk_update_state(config, routed(self, supersteps, self.get_state(config)))

    async def abulk_update_state(self, config: RunnableConfig, supersteps: Edits) -> RunnableConfig:
        snapshot = await self.aget_state(config)
        return await super().abulk_update_state(config, routed(self, supersteps, snapshot))


def _latest(known: Any, update: Any) -> Any:
    return update


def _fold(merge: Callable[[Any, Any], Any], known: Any, updates: Sequence[Any]) -> Any:
    return reduce(merge, updates, known)


def _one_call(given: Any, config: RunnableConfig | None) -> tuple[Invocation, RunnableConfig]:
    """The call's clock and quotas lie in its config, where no edit of the state can reach them."""
    own, call = config or {}, Invocation()
    # LangGraph drops an inherited `configurable` for one that is given, unless it is merged here.
    configurable = ensure_config(own)["configurable"]
    # Only a subgraph can be handed a stored run together with an input.
    asked = given if isinstance(given, dict) else getattr(given, "__dict__", {})
    if configurable.get("checkpoint_ns") and asked.keys() & {"image", "messages"}:
        call.unchecked_input = asked
    steps = max(own.get("recursion_limit", 0), ENOUGH_STEPS)
    return call, {
        **own,
        "configurable": configurable | {INVOCATION: call},
        "recursion_limit": steps,
    }
