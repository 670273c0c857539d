"""LangGraph's SQLite saver, kept small on disk and cheap to await."""

import asyncio
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.base import CheckpointTuple
from langgraph.checkpoint.serde.base import SerializerProtocol
from langgraph.checkpoint.sqlite import SqliteSaver

Value = TypeVar("Value")

# NORMAL loses no commit when the process is killed, and stays consistent through a power cut.
# Small pages fit more commits between the log's flushes, which wait for the disk.
PRAGMAS = """
PRAGMA page_size = 1024;
PRAGMA auto_vacuum = FULL;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA wal_autocheckpoint = 384;
PRAGMA journal_size_limit = 393216;
"""
# Each checkpoint repeats every trace so far, so those that no resume can need are dropped.
# Ids grow with time, and a checkpoint of the root outdates those of its subgraphs.
OUTDATED = "checkpoint_id < new.checkpoint_id AND new.checkpoint_ns IN ('', checkpoint_ns)"
PRUNING = f"""
CREATE TEMP TRIGGER prune AFTER INSERT ON checkpoints BEGIN
    DELETE FROM checkpoints WHERE {OUTDATED};
    DELETE FROM writes WHERE {OUTDATED};
END
"""


class LatestOnlySaver(SqliteSaver):
    """Each save is one hand-over to a thread. The stock async saver makes one per statement."""

    def __init__(self, path: Path, serde: SerializerProtocol) -> None:
        super().__init__(sqlite3.connect(path, check_same_thread=False), serde=serde)
        self._thread = ThreadPoolExecutor(1)

    def setup(self) -> None:
        if not self.is_setup:
            self.conn.executescript(PRAGMAS)
            super().setup()
            self.conn.execute(PRUNING)

    async def aget_tuple(self, config: RunnableConfig) -> CheckpointTuple | None:
        return await self._in_thread(partial(self.get_tuple, config))

    async def aput(self, *arguments: Any, **options: Any) -> RunnableConfig:
        return await self._in_thread(partial(self.put, *arguments, **options))

    async def aput_writes(self, *arguments: Any, **options: Any) -> None:
        await self._in_thread(partial(self.put_writes, *arguments, **options))

    async def close(self) -> None:
        await self._in_thread(self.conn.close)
        self._thread.shutdown(wait=False)

    async def _in_thread(self, work: Callable[[], Value]) -> Value:
        # Shielded, so that Ctrl-C does not drop a finished request that is waiting to be saved.
        saving = asyncio.wrap_future(self._thread.submit(work))
        saving.add_done_callback(asyncio.Future.exception)  # Or asyncio logs what nobody awaits.
        return await asyncio.shield(saving)
