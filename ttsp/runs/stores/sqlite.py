"""A folder and a SQLite file per run, so that runs neither wait for nor damage one another."""

import asyncio
import shutil
import sqlite3
from collections.abc import AsyncIterator, Iterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from ...errors import ANOTHER_HOME, StoreError
from ...media.files import Folder
from .base import SHARED, RunFiles, Saver, busy, damaged, holding, is_run_id


@dataclass(frozen=True)
class SqliteStore:
    root: Path

    def run_ids(self) -> list[str]:
        return [path.name for path in self.root.glob("*/") if is_run_id(path.name)]

    def files(self, run_id: str) -> RunFiles:
        own, shared = (Folder(self.root / name, advice=ANOTHER_HOME) for name in (run_id, SHARED))
        return RunFiles(own, shared)

    def claim(self, run_id: str) -> AbstractAsyncContextManager[None]:
        lock = FileLock(self.root / run_id / "lock", blocking=False, thread_local=False)

        def acquire() -> None:
            with self._explained(run_id):
                lock.acquire()

        return holding(acquire, lock.release)

    @asynccontextmanager
    async def checkpointer(self, run_id: str) -> AsyncIterator[Saver]:
        from .savers import CheckedSerializer, LatestOnlySaver

        # The run goes on inside this block, and its listener's OSError is not the store's.
        with self._explained(run_id, sqlite3.OperationalError):
            path = self.root / run_id / "checkpoints.sqlite"
            saver = await asyncio.to_thread(LatestOnlySaver, path, CheckedSerializer(run_id))
            try:
                yield saver
            finally:
                await saver.close(saver.conn.close)

    async def compact(self, run_id: str) -> None:
        """The saver has dropped the others as it went."""

    async def delete(self, run_id: str) -> None:
        """Windows cannot delete the lock while it is held, so that goes last."""
        folder = self.root / run_id

        def empty() -> None:
            for path in folder.iterdir():
                if path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path)
                elif path.name != "lock":
                    path.unlink()
                    self._drop_if_unused(path.name)

        with self._explained(run_id):
            async with self.claim(run_id):
                await asyncio.to_thread(empty)
            with suppress(OSError):  # Another process has begun a run of this id meanwhile.
                (folder / "lock").unlink(missing_ok=True)
                folder.rmdir()

    def _drop_if_unused(self, name: str) -> None:
        shared = self.root / SHARED / name
        if shared.exists() and not any((self.root / run / name).exists() for run in self.run_ids()):
            shared.unlink(missing_ok=True)

    @contextmanager
    def _explained(self, run_id: str, fault: type[Exception] = OSError) -> Iterator[None]:
        try:
            yield
        except Timeout:
            raise busy(run_id) from None
        except fault as error:
            raise StoreError(
                f"Run {run_id} cannot be saved in {self.root}: {error}. {ANOTHER_HOME} "
                "What was saved so far is kept."
            ) from None
        except sqlite3.DatabaseError as error:
            raise damaged(run_id, error) from None
