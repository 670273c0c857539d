"""LangGraph's savers, made cheap to await, small on disk and clear about damage."""

import asyncio
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.base import BaseCheckpointSaver, CheckpointTuple
from langgraph.checkpoint.serde.base import SerializerProtocol
from langgraph.checkpoint.serde.jsonplus import JsonPlusSerializer
from langgraph.checkpoint.sqlite import SqliteSaver

from .base import damaged


class CheckedSerializer(JsonPlusSerializer):
    def __init__(self, run_id: str) -> None:
        super().__init__(allowed_msgpack_modules=None)  # Our state is plain data.
        self._run_id = run_id

    def loads_typed(self, data: tuple[str, bytes]) -> Any:
        try:
            return super().loads_typed(data)
        except (ValueError, NotImplementedError, TypeError):
            raise damaged(self._run_id, "a checkpoint cannot be decoded") from None


Value = TypeVar("Value")


class ThreadedSaver(BaseCheckpointSaver[str]):
    """Each save is one hand-over to a thread. The stock async savers make one per statement."""

    @cached_property
    def _thread(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(1)

    async def aget_tuple(self, config: RunnableConfig) -> CheckpointTuple | None:
        return await self._in_thread(partial(self.get_tuple, config))

    async def aput(self, *arguments: Any, **options: Any) -> RunnableConfig:
        return await self._in_thread(partial(self.put, *arguments, **options))

    async def aput_writes(self, *arguments: Any, **options: Any) -> None:
        await self._in_thread(partial(self.put_writes, *arguments, **options))

    async def close(self, last_step: Callable[[], object] = lambda: None) -> None:
        """After all that is waiting to be saved."""
        await self._in_thread(last_step)
        self._thread.shutdown(wait=False)

    async def _in_thread(self, work: Callable[[], Value]) -> Value:
        # Shielded, so that Ctrl-C does not drop a finished request that is waiting to be saved.
        saving = asyncio.wrap_future(self._thread.submit(work))
        saving.add_done_callback(asyncio.Future.exception)  # Or asyncio logs what nobody awaits.
        return await asyncio.shield(saving)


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


class LatestOnlySaver(ThreadedSaver, SqliteSaver):
    def __init__(self, path: Path, serde: SerializerProtocol) -> None:
        super().__init__(sqlite3.connect(path, check_same_thread=False), serde=serde)

    def setup(self) -> None:
        if not self.is_setup:
            self.conn.executescript(PRAGMAS)
            super().setup()
            self.conn.execute(PRUNING)
