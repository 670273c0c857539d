"""Where runs are stored: what the SQLite and the PostgreSQL store have in common."""

import json
import re
from contextlib import AbstractAsyncContextManager
from typing import Any, Protocol

from langgraph.checkpoint.base import BaseCheckpointSaver
from pydantic import TypeAdapter, ValidationError
from typing_extensions import TypedDict

from ..method.errors import InputError, StoreError
from ..method.records import check_format
from ..method.settings import Settings
from ..tools.files import Files

MANIFEST = "run.json"


class Manifest(TypedDict):
    """A stored run's own record, which is enough to start it again from nothing."""

    format_version: int
    run_id: str
    created: str
    question: str
    options: list[str]
    images: list[str]
    settings: dict[str, Any]
    base_url: str | None
    model: str | None
    extra_body: dict[str, Any]
    finished: bool
    answer: str | None


class Shelf(Protocol):
    def run_ids(self) -> list[str]: ...

    def files(self, run_id: str) -> Files:
        """The run's manifest and images."""

    def claim(self, run_id: str) -> AbstractAsyncContextManager[None]:
        """Keep other processes from running or deleting the run meanwhile."""

    def checkpointer(
        self, run_id: str
    ) -> AbstractAsyncContextManager[BaseCheckpointSaver[str]]: ...

    async def delete(self, run_id: str) -> None: ...


def open_shelf(settings: Settings) -> Shelf:
    if settings.checkpoint is None:
        from .sqlite_shelf import SqliteShelf

        return SqliteShelf(settings.home / "runs")
    try:
        from .postgres_shelf import PostgresShelf
    except ImportError:
        raise InputError("A PostgreSQL checkpoint needs TTSP's `postgres` extra.") from None
    return PostgresShelf(settings.checkpoint)


def is_run_id(text: str) -> bool:
    return re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}", text) is not None


def check_run_id(run_id: str) -> str:
    if not is_run_id(run_id):
        raise InputError(
            f"The run id {run_id[:100]!r} must be up to 100 letters, digits, dots, dashes or "
            "underscores, and start with a letter or digit."
        )
    return run_id


def thread_id(run_id: str) -> str:
    """Prefixed, because a database may also hold the threads of a host's own graphs."""
    return f"ttsp-{run_id}"


def busy(run_id: str) -> StoreError:
    return StoreError(f"Run {run_id} is in use. Wait for the process that has it, or stop it.")


def damaged(run_id: str, cause: object) -> StoreError:
    return StoreError(
        f"The store of run {run_id} is damaged: {cause}. No other run is affected. "
        f"Delete it with `ttsp runs --delete {run_id}`."
    )


def read_manifest(shelf: Shelf, run_id: str) -> Manifest | None:
    data = shelf.files(run_id).read(MANIFEST)
    if data is None:
        return None
    try:
        stored = json.loads(data)
        check_format(stored["format_version"], f"Run {run_id}")
        return _manifest.validate_python(stored)
    except (ValidationError, ValueError, KeyError, TypeError):
        raise damaged(run_id, f"{MANIFEST} cannot be read") from None


def write_manifest(shelf: Shelf, manifest: Manifest) -> None:
    shelf.files(manifest["run_id"]).write(MANIFEST, json.dumps(manifest, indent=1).encode())


_manifest = TypeAdapter(Manifest)
