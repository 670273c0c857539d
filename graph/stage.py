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

from ..concurrency import run_blocking
from ..nodes.resources import Invocation, Resources
from ..records import Caveat
from ..results.caveats import caveat
from ..settings import RunSettings

Node = Callable[[Any, Resources], Awaitable[Any]]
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
        resources, chosen = _for_caller(self._resources, runtime), _chosen(runtime)
        with resources.variant.prompts.in_use():
            if self.name == "prepare":
                resources = resources.overridden(chosen)
                update = await self._node(state, resources)
                return update | {"warnings": _passed_over(resources.settings) + update["warnings"]}
            if "time_limit" in chosen:
                resources = resources.overridden({"time_limit": chosen["time_limit"]})
            run = state["run"]
            resources = resources.for_run(run)
            async with resources.images.in_use(run["run_id"], run["images"]):
                return await self._node(state, resources)


def _chosen(runtime: Runtime[Any]) -> dict[str, Any]:
    """The settings in `context=`. As a subgraph, the context is the parent's, of any type."""
    context = runtime.context
    return context.model_dump(exclude_unset=True) if isinstance(context, RunSettings) else {}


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
