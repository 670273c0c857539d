"""Reading what a run has saved so far. It does not call the model."""

import asyncio
from typing import Any

from langchain_core.runnables import RunnableConfig

from ..compatibility import check_format
from ..errors import InputError
from ..graph.wiring import question_graph
from ..media.images.store import ImageStore
from ..nodes.resources import Resources
from ..nodes.state import result_of
from ..records import RunResult
from ..settings import Settings
from .manifest import require_manifest
from .stores import open_store
from .stores.base import RunStore, thread_id


def run_config(run_id: str) -> RunnableConfig:
    return {"configurable": {"thread_id": thread_id(run_id)}}


async def stored_state(store: RunStore, run_id: str, settings: Settings) -> Any:
    async with store.checkpointer(run_id) as saver:
        graph = question_graph(Resources(settings.changed(delta_checkpoints=False)), saver)
        return (await graph.aget_state(run_config(run_id))).values


async def read_run(run_id: str, settings: Settings) -> tuple[RunResult, ImageStore]:
    """A run's result, or as much of one as it has so far, and its images."""
    store = open_store(settings)
    await asyncio.to_thread(require_manifest, store, run_id)
    state = await stored_state(store, run_id, settings)
    if "run" not in state:
        raise InputError(f"Run {run_id} has not reached the model yet. Resume it first.")
    check_format(state["run"].get("format_version"), f"Run {run_id}")
    result = state["result"] or result_of(state | {"stop_reason": None})
    return result, ImageStore(store.files(run_id), settings)
