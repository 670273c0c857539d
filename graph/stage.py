"""Making a node, written once as a coroutine, serve both `invoke` and `ainvoke`."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any

from langchain_core.runnables import Runnable, RunnableConfig, ensure_config
from langchain_core.runnables.config import set_config_context
from langgraph.runtime import Runtime, get_runtime

from ..concurrency import run_blocking
from ..nodes.resources import Resources
from ..nodes.state import Update
from ..settings import RunSettings
from .guards import guarded, invocation_of

Node = Callable[[Any, Resources], Awaitable[Update]]


class Stage(Runnable[Any, Update]):
    """The node gets the settings of its run: the caller's at the start, the stored ones after.

    A RunnableLambda would inspect and trace the node a second time at every step.
    """

    def __init__(
        self, node: Node, resources: Resources, starts_run: bool = False, within: str = ""
    ) -> None:
        self.name, self._within = node.__name__, within
        self._node, self._resources, self._starts_run = node, resources, starts_run

    def invoke(self, input: Any, config: RunnableConfig | None = None, **options: Any) -> Update:
        return run_blocking(self.ainvoke(input, config))

    async def ainvoke(
        self, input: Any, config: RunnableConfig | None = None, **options: Any
    ) -> Update:
        # Model calls, events and interrupts find their callbacks and runtime in the context.
        with set_config_context(ensure_config(config)) as context:
            return await asyncio.create_task(self._with_prompts(input), context=context)

    async def _with_prompts(self, state: Any) -> Update:
        with self._resources.variant.prompts.in_use():
            return await self._run(state)

    async def _run(self, state: Any) -> Update:
        runtime: Runtime[Any] = get_runtime()
        node = self._within or self.name or ""
        own = guarded(self._resources, runtime, node)
        context = runtime.context  # As a subgraph, this is the parent's, of any type.
        chosen = context.model_dump(exclude_unset=True) if isinstance(context, RunSettings) else {}
        if self._starts_run:
            own = own.overridden(chosen)
            if own.settings.time_limit:  # A service may give all its calls one control object.
                invocation_of(runtime, node).began = time.monotonic()
            update = await self._node(state, _timed(own, runtime, node))
            return update | {"warnings": _passed_over(own.settings) + update["warnings"]}
        if "time_limit" in chosen:
            own = own.overridden({"time_limit": chosen["time_limit"]})
        run = state["run"]
        own = _timed(own.for_run(run), runtime, node)
        async with own.images.in_use(run["run_id"], run["images"]):
            return await self._node(state, own)


def _passed_over(settings: RunSettings) -> list[str]:
    """A LangGraph server copies the context there too, so only other values count."""
    given = ensure_config().get("configurable", {})
    names = [name for name, value in settings.stored().items() if given.get(name, value) != value]
    if not names:
        return []
    warning = (
        f"TTSP does not read settings under `configurable`, so it passed over {', '.join(names)}. "
        "Give them as `context=`, or in its Settings."
    )
    logging.getLogger("ttsp").warning(warning)
    return [warning]


def _timed(resources: Resources, runtime: Runtime[Any], node: str) -> Resources:
    """The clock starts anew when a run is resumed."""
    if (limit := resources.settings.time_limit) is None or resources.deadline is not None:
        return resources
    return replace(resources, deadline=invocation_of(runtime, node).began + limit)
