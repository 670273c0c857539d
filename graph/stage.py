"""Making a node, written once as a coroutine, serve both `invoke` and `ainvoke`."""

from collections.abc import Awaitable, Callable
from typing import Any

from langchain_core.runnables import Runnable, RunnableLambda
from langgraph.runtime import Runtime, get_runtime

from ..method.settings import RunSettings
from ..nodes.resources import Resources
from ..nodes.state import Update
from ..serving.loop import run_blocking

Node = Callable[[Any, Resources], Awaitable[Update]]


class _Stage(RunnableLambda[Any, Update]):
    @property
    def deps(self) -> list[Runnable[Any, Any]]:
        return []  # LangChain would find none either, by reading and parsing the source file.


def stage(node: Node, resources: Resources, starts_run: bool = False) -> Runnable[Any, Update]:
    """The node gets the settings of its run: the caller's at the start, the stored ones after."""

    async def run(state: Any) -> Update:
        runtime: Runtime[Any] = get_runtime()
        # A parent agent under a LangGraph server has remote callers, as our own graphs do.
        own = resources.as_served() if runtime.server_info else resources
        if not starts_run:
            return await node(state, own.for_run(state["run"]))
        context = runtime.context  # As a subgraph, this is the parent's, of any type.
        chosen = context.model_dump(exclude_unset=True) if isinstance(context, RunSettings) else {}
        return await node(state, own.overridden(chosen))

    return _Stage(lambda state: run_blocking(run(state)), afunc=run, name=node.__name__)
