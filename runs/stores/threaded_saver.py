"""Making a blocking saver cheap to await, from any event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Any, TypeVar

from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.base import BaseCheckpointSaver, CheckpointTuple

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
