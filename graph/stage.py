"""Running a node, which is written once as a coroutine, under both `invoke` and `ainvoke`."""

import asyncio
import hashlib
import logging
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any

from langchain_core.runnables import Runnable, RunnableConfig, ensure_config
from langchain_core.runnables.config import set_config_context
from langgraph.runtime import Runtime, get_runtime
from langgraph.types import Command

from ..concurrency import run_blocking
from ..nodes.resources import Invocation, Resources
from ..nodes.state import tokens_spent
from ..records import Caveat, Run
from ..results.caveats import caveat
from ..settings import OF_A_CALL, RunSettings
from .edits import new_choices, with_settings

Node = Callable[[Any, Resources], Awaitable[Any]]
DECIDED_BY_OLD_SETTINGS = ("plan", "gate", "audit", "readout")
"""Under new settings these give way to the gate, which decides anew what comes next."""
INVOCATION = "__ttsp_invocation"
"""Its key in `configurable`. LangGraph stores no key that begins with two underscores."""


class Stage(Runnable[Any, Any]):
    """Gives a node its `Resources`, under the settings of the run that it works on.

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
            return await asyncio.create_task(self._run(input), context=context)

    async def _run(self, state: Any) -> Any:
        runtime: Runtime[Any] = get_runtime()
        resources = _for_caller(self._resources, runtime)
        chosen = chosen_in(runtime.context, state.get("run") if self.name != "prepare" else None)
        with resources.variant.prompts.in_use():
            if self.name == "prepare":
                resources = resources.overridden(chosen)
                update = await self._node(state, resources)
                update["run"]["chosen"] = chosen
                return update | {"warnings": _passed_over(resources.settings) + update["warnings"]}
            resources = resources.overridden({k: v for k, v in chosen.items() if k in OF_A_CALL})
            if changes := new_choices(state["run"], chosen):
                update = with_settings(state, changes)
                update["run"]["chosen"] = state["run"].get("chosen", {}) | chosen
                if self.name in DECIDED_BY_OLD_SETTINGS:
                    resources.for_run(update["run"])  # It refuses what is past a server's limits.
                    return Command(update=update, goto="gate")
                state = state | {"run": update["run"]}
            return await self._on_run(state, resources.for_run(state["run"]))

    async def _on_run(self, state: Any, resources: Resources) -> Any:
        if invocation := resources.invocation:
            recorded = tokens_spent(state) if "ledgers" in state else state.get("spent", 0)
            invocation.tokens = max(invocation.tokens, recorded)
        async with resources.images.in_use(state["run"]["run_id"], state["run"]["images"]):
            return await self._node(state, resources)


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
    resources = replace(resources, invocation=resources.invocation or invocation)
    operator, info = resources.settings, runtime.execution_info
    # A parent agent under a LangGraph server has remote callers, as our own graphs do.
    if not (operator.served or runtime.server_info) or info is None:
        return resources
    return replace(
        resources,
        settings=operator.model_copy(update={"served": True}),
        thread=hashlib.sha256(ascii(info.thread_id).encode()).hexdigest()[:32],
        operator=operator,
    )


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
