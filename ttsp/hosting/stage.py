"""Running a node, which is written once as a coroutine, under both `invoke` and `ainvoke`."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any

from langchain_core.runnables import Runnable, RunnableConfig, ensure_config
from langchain_core.runnables.config import set_config_context
from langgraph.runtime import Runtime, get_runtime
from langgraph.types import Command

from ..concurrency import in_thread, run_blocking
from ..media.thread_files import folder_name
from ..nodes.resources import Invocation, Resources
from ..nodes.state import tokens_spent
from ..records import Caveat, Run
from ..results.caveats import caveat
from ..settings import OF_A_CALL, RunSettings
from .edits import new_choices, with_settings
from .integrity import require_same_question, require_whole

Node = Callable[[Any, Resources], Awaitable[Any]]
INVOCATION = "__ttsp_invocation"
"""Its key in `configurable`. LangGraph stores no key that begins with two underscores."""


class PlainStage(Runnable[Any, Any]):
    """Gives a node its `Resources`.

    A RunnableLambda would inspect and trace the node a second time at every step.
    """

    def __init__(self, node: Node, resources: Resources) -> None:
        self.name, self._node, self._resources = node.__name__, node, resources

    def invoke(self, input: Any, config: RunnableConfig | None = None, **options: Any) -> Any:
        return run_blocking(self.ainvoke(input, config))

    async def ainvoke(
        self, input: Any, config: RunnableConfig | None = None, **options: Any
    ) -> Any:
        # Model calls, events and interrupts find their callbacks and runtime in the context.
        with set_config_context(ensure_config(config)) as context:
            return await asyncio.create_task(self._in_context(input), context=context)

    async def _in_context(self, state: Any) -> Any:
        runtime: Runtime[Any] = get_runtime()
        resources = _for_caller(self._resources, runtime)
        with resources.variant.prompts.in_use():
            return await self._run(state, resources, runtime.context)

    async def _run(self, state: Any, resources: Resources, context: object) -> Any:
        return await self._node(state, resources)


class FirstStage(PlainStage):
    """For the node that begins a run, under the caller's settings."""

    async def _run(self, state: Any, resources: Resources, context: object) -> Any:
        chosen = chosen_in(context, None)
        resources = resources.overridden(chosen)
        if call := resources.invocation:
            call.unchecked_input = None
            call.start_the_clock()
        update = await self._node(state, resources)
        update["run"]["chosen"] = chosen
        return update | {"warnings": _passed_over(resources.settings) + update["warnings"]}


class Stage(PlainStage):
    """For a node that works on a run, or on one of its jobs, under that run's settings."""

    def __init__(self, node: Node, resources: Resources, returns_to_the_gate: bool = False) -> None:
        super().__init__(node, resources)
        self._returns_to_the_gate = returns_to_the_gate

    async def _run(self, state: Any, resources: Resources, context: object) -> Any:
        require_whole(state)
        call, is_a_job = resources.invocation, "ledgers" not in state
        if call and (given := call.unchecked_input):
            await in_thread(require_same_question, state["run"], given, resources.settings)
            call.unchecked_input = None

        chosen, changed = chosen_in(context, state["run"]), dict[str, Any]()
        resources = resources.overridden({k: v for k, v in chosen.items() if k in OF_A_CALL})
        if changes := new_choices(state["run"], chosen):
            changed = with_settings(state, changes)
            changed["run"]["chosen"] = state["run"].get("chosen", {}) | chosen
        resources = resources.for_run(changed.get("run", state["run"]))
        if changes and self._returns_to_the_gate:
            return Command(update=changed, goto="gate")

        if call:
            call.tokens = max(
                call.tokens, state.get("spent", 0) if is_a_job else tokens_spent(state)
            )
            call.start_the_clock()
            if not is_a_job and "seconds" in state:
                changed["seconds"] = round(state["seconds"] + call.lap(), 3)
        async with resources.images.in_use(state["run"]["run_id"], state["run"]["images"]):
            update = await self._node(state | changed, resources)
        if call:
            call.has_moved_on = True
        if is_a_job:  # The run's next node stores any new settings.
            return update
        if isinstance(update, Command):
            return replace(update, update=changed | (update.update or {}))
        return changed | update


def chosen_in(context: object, run: Run | None) -> dict[str, Any]:
    """The settings in `context=`. As a subgraph, the context is the parent's, of any type."""
    if not isinstance(context, RunSettings):
        return {}
    given = {k: v for k, v in context.stored().items() if k in context.model_fields_set}
    if given.keys() < RunSettings.model_fields.keys():
        return given
    # Studio sends back every setting. The user chose those that differ, or differed last time.
    before, usual = run.get("chosen", {}) if run else {}, type(context)().stored()
    return {name: value for name, value in given.items() if name in before or value != usual[name]}


def _for_caller(resources: Resources, runtime: Runtime[Any]) -> Resources:
    """With this call's clock and quotas. A remote caller reaches only its own thread's images."""
    invocation: Invocation | None = ensure_config()["configurable"].get(INVOCATION)
    operator, info = resources.settings, runtime.execution_info
    thread = folder_name(info.thread_id if info else None)
    resources = replace(resources, invocation=resources.invocation or invocation, thread=thread)
    # A parent agent under a LangGraph server has remote callers, as our own graphs do.
    if not (operator.served or runtime.server_info):
        return resources
    served = operator.model_copy(update={"served": True})
    return replace(resources, settings=served, operator=operator)


def _passed_over(settings: RunSettings) -> list[Caveat]:
    """A LangGraph server copies the context to `configurable` too, so only other values count."""
    given = ensure_config()["configurable"]
    names = [name for name, value in settings.stored().items() if given.get(name, value) != value]
    if not names:
        return []
    advice = "Give them as `context=`, or in its Settings."
    if "|" in given.get("checkpoint_ns", ""):  # A parent keeps its context to itself.
        advice = "Give them in its Settings, or call it from a node with `context=`."
    warning = caveat("settings_ignored", names=", ".join(names), advice=advice)
    logging.getLogger("ttsp").warning(warning["text"])
    return [warning]
