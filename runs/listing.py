"""Listing, reading and deleting stored runs. None of this calls the model."""

import asyncio
from typing import Any, Literal

from langchain_core.runnables import RunnableConfig
from typing_extensions import TypedDict

from ..graph.wiring import question_graph
from ..method.errors import InputError, StoreError
from ..method.readout import build_result
from ..method.records import RunResult, check_format
from ..method.settings import Settings
from ..nodes.resources import Resources
from ..nodes.state import traces_in_order
from ..serving.client.loop import run_blocking
from ..tools.images.store import ImageStore
from .base import RunStore, check_run_id, thread_id
from .manifest import Manifest, read_manifest
from .stores import open_store


class RunInfo(TypedDict):
    run_id: str
    status: Literal["finished", "unfinished", "unreadable"]
    created: str | None
    question: str | None
    answer: str | None


def list_runs(settings: Settings | None = None) -> list[RunInfo]:
    """The stored runs, the newest first."""
    store = open_store(settings or Settings())
    runs = [_describe(store, run_id) for run_id in store.run_ids()]
    return sorted(runs, key=lambda run: run["created"] or "", reverse=True)


def delete_run(run_id: str, settings: Settings | None = None) -> None:
    """Delete a run with its checkpoints and images, also if it is damaged."""
    store = open_store(settings or Settings())
    if run_id not in store.run_ids():
        raise _unknown(run_id)

    async def delete() -> None:
        async with store.claim(run_id):
            await store.delete(run_id)

    run_blocking(delete())


def require_manifest(store: RunStore, run_id: str) -> Manifest:
    manifest = read_manifest(store, check_run_id(run_id))
    if manifest is None:
        raise _unknown(run_id)
    return manifest


def run_config(run_id: str) -> RunnableConfig:
    return {"configurable": {"thread_id": thread_id(run_id)}}


async def stored_state(store: RunStore, run_id: str, settings: Settings) -> Any:
    async with store.checkpointer(run_id) as saver:
        graph = question_graph(Resources(settings), saver)
        return (await graph.aget_state(run_config(run_id))).values


async def read_run(run_id: str, settings: Settings) -> tuple[RunResult, ImageStore]:
    """A run's result, or as much of one as it has so far, and its images."""
    store = open_store(settings)
    await asyncio.to_thread(require_manifest, store, run_id)
    state = await stored_state(store, run_id, settings)
    if "run" not in state:
        raise InputError(f"Run {run_id} has not reached the model yet. Resume it first.")
    check_format(state["run"].get("format_version"), f"Run {run_id}")
    result = state["result"] or build_result(
        state["run"], traces_in_order(state), state["ledgers"], state["warnings"], None
    )
    return result, ImageStore(store.files(run_id), settings)


def _describe(store: RunStore, run_id: str) -> RunInfo:
    try:
        manifest = require_manifest(store, run_id)
    except (StoreError, InputError):
        return RunInfo(run_id=run_id, status="unreadable", created=None, question=None, answer=None)
    return RunInfo(
        run_id=run_id,
        status="finished" if manifest["finished"] else "unfinished",
        created=manifest["created"],
        question=manifest["question"],
        answer=manifest["answer"],
    )


def _unknown(run_id: str) -> InputError:
    return InputError(f"There is no run {run_id}. `ttsp runs` lists the stored ones.")
