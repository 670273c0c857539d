"""Listing, reading and deleting stored runs. None of this calls the model."""

import asyncio
from typing import Any, Literal

from langchain_core.runnables import RunnableConfig
from typing_extensions import TypedDict

from ..method.errors import InputError, StoreError
from ..method.records import RunResult, check_format
from ..method.result import build_result
from ..method.settings import Settings
from ..nodes.resources import Resources
from ..nodes.state import traces_in_order
from ..serving.loop import run_blocking
from ..tools.store import ImageStore
from .shelf import Manifest, Shelf, check_run_id, open_shelf, read_manifest, thread_id
from .wiring import question_graph


class RunInfo(TypedDict):
    run_id: str
    status: Literal["finished", "unfinished", "unreadable"]
    created: str | None
    question: str | None
    answer: str | None


def list_runs(settings: Settings | None = None) -> list[RunInfo]:
    """The stored runs, the newest first."""
    shelf = open_shelf(settings or Settings())
    runs = [_describe(shelf, run_id) for run_id in shelf.run_ids()]
    return sorted(runs, key=lambda run: run["created"] or "", reverse=True)


def delete_run(run_id: str, settings: Settings | None = None) -> None:
    """Delete a run with its checkpoints and images, also if it is damaged."""
    shelf = open_shelf(settings or Settings())
    if run_id not in shelf.run_ids():
        raise _unknown(run_id)

    async def delete() -> None:
        async with shelf.claim(run_id):
            await shelf.delete(run_id)

    run_blocking(delete())


def require_manifest(shelf: Shelf, run_id: str) -> Manifest:
    manifest = read_manifest(shelf, check_run_id(run_id))
    if manifest is None:
        raise _unknown(run_id)
    return manifest


def run_config(run_id: str) -> RunnableConfig:
    return {"configurable": {"thread_id": thread_id(run_id)}}


async def stored_state(shelf: Shelf, run_id: str, settings: Settings) -> Any:
    async with shelf.checkpointer(run_id) as saver:
        graph = question_graph(Resources(settings), saver)
        return (await graph.aget_state(run_config(run_id))).values


async def read_run(run_id: str, settings: Settings) -> tuple[RunResult, ImageStore]:
    """A run's result, or as much of one as it has so far, and its images."""
    shelf = open_shelf(settings)
    await asyncio.to_thread(require_manifest, shelf, run_id)
    state = await stored_state(shelf, run_id, settings)
    if "run" not in state:
        raise InputError(f"Run {run_id} has not reached the model yet. Resume it first.")
    check_format(state["run"].get("format_version"), f"Run {run_id}")
    result = state["result"] or build_result(
        state["run"], traces_in_order(state), state["ledgers"], state["warnings"], None
    )
    return result, ImageStore(shelf.files(run_id), settings)


def _describe(shelf: Shelf, run_id: str) -> RunInfo:
    try:
        manifest = require_manifest(shelf, run_id)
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
