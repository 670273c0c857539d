"""Listing and deleting stored runs. It imports no LangGraph, so that it starts at once."""

from typing import Literal

from typing_extensions import TypedDict

from ..concurrency import run_blocking
from ..errors import InputError, StoreError
from ..media.thread_files import forget_thread
from ..serving.engines.kept_views import KeptViews
from ..settings import Settings
from .manifest import require_manifest
from .stores import open_store
from .stores.base import RunStore, unknown_run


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
    """Delete a run with its checkpoints, images and kept views, also if it is damaged."""
    settings = settings or Settings()
    store = open_store(settings)
    if run_id not in store.run_ids():
        raise unknown_run(run_id)

    run_blocking(store.delete(run_id))
    KeptViews(settings.home).forget_run(run_id)


def forget(thread_id: object, settings: Settings | None = None) -> int:
    """Delete the pictures of a graph's thread, and return how many it had.

    A picture that another thread uses stays. The checkpoints are the host's to delete.

    Args:
        thread_id: The thread's id, as in the graph's `configurable`.
        settings: Those that it ran with, if they name another `home`.
    """
    return forget_thread((settings or Settings()).home, thread_id)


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
