"""Where runs are stored: what the SQLite and the PostgreSQL store have in common."""

import asyncio
import re
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, TypeAlias

from ...errors import InputError, StoreError
from ...media.files import Files

if TYPE_CHECKING:
    from langgraph.checkpoint.base import BaseCheckpointSaver

Saver: TypeAlias = "BaseCheckpointSaver[str]"
SHARED = ".shared"
"""Where the files lie that several runs use. It is no valid id of a run."""


@dataclass(frozen=True)
class RunFiles:
    """A run's own files. An empty one stands for a shared file of that name."""

    own: Files
    shared: Files

    def read(self, name: str) -> bytes | None:
        data = self.own.read(name)
        return self.shared.read(name) if data == b"" else data

    def write(self, name: str, data: bytes) -> None:
        self.own.write(name, data)

    def share(self, name: str, data: bytes) -> None:
        self.own.write(name, b"")  # First, so that deleting another run leaves the file.
        if self.shared.read(name) is None:
            self.shared.write(name, data)


class RunStore(Protocol):
    def run_ids(self) -> list[str]: ...

    def files(self, run_id: str) -> RunFiles:
        """The run's manifest and images."""

    def claim(self, run_id: str) -> AbstractAsyncContextManager[None]:
        """Keep other processes from running or deleting the run meanwhile."""

    def checkpointer(self, run_id: str) -> AbstractAsyncContextManager[Saver]: ...

    async def compact(self, run_id: str) -> None:
        """Keep only the last checkpoint of a run that has finished."""

    async def delete(self, run_id: str) -> None:
        """It claims the run."""


@asynccontextmanager
async def holding(acquire: Callable[[], None], release: Callable[[], None]) -> AsyncIterator[None]:
    """A lock whose calls block. A cancel does not stop a thread, so both are seen to their end."""
    acquiring = asyncio.create_task(asyncio.to_thread(acquire))

    async def let_go() -> None:
        (failure,) = await asyncio.gather(acquiring, return_exceptions=True)
        if failure is None:
            await asyncio.to_thread(release)

    try:
        await asyncio.shield(acquiring)
        yield
    finally:
        await asyncio.shield(let_go())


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


def unknown_run(run_id: str) -> InputError:
    return InputError(
        f"There is no run {run_id}. `ttsp runs` lists the stored ones. A graph keeps its run in "
        "its thread, so give `ttsp report` that thread's id, or its state as a JSON file."
    )
