"""Questions that outlive an impatient caller, so that a retry joins the run and starts no other."""

import asyncio
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from ..errors import TTSPError
from ..results.standing import Standing

Value = TypeVar("Value")
Work = Callable[[Standing], Coroutine[Any, Any, Value]]

MOST_RUNNING, MOST_WAITING = 8, 24
GRACE_SECONDS = 120.0
"""How long a run goes on with no caller, and how long its result then waits for one."""


class QueueFull(TTSPError):
    def __init__(self) -> None:
        super().__init__(f"{MOST_WAITING} questions are waiting already, which is the limit.")


@dataclass
class Shared(Generic[Value]):
    task: asyncio.Task[Value]
    standing: Standing
    callers: int = 0
    is_delivered: bool = False
    """Set by a caller that has passed on its result or its failure."""
    may_be_lost: bool = False
    """It was delivered, but perhaps to a caller that had given up without saying so."""
    timer: asyncio.TimerHandle | None = field(default=None, repr=False)


class Questions(Generic[Value]):
    """Those that are running, waiting or uncollected. Use it on one event loop."""

    def __init__(self) -> None:
        self._known: dict[object, Shared[Value]] = {}
        self._running = asyncio.Semaphore(MOST_RUNNING)

    @staticmethod
    def is_full(count: int) -> bool:
        return count >= MOST_RUNNING + MOST_WAITING

    @contextmanager
    def joined(self, key: str | None, work: Work[Value]) -> Iterator[Shared[Value]]:
        """The question of this key, begun if it is new. With no key, it ends with its caller."""
        name = key or object()
        shared = self._known.get(name) or self._begin(name, work)
        shared.callers += 1
        if shared.timer:
            shared.timer.cancel()
        try:
            yield shared
        finally:
            shared.callers -= 1
            if shared.is_delivered or key is None:
                self._drop(name, shared)
            else:
                self._drop_later(name, shared)

    def close(self) -> None:
        for name, shared in list(self._known.items()):
            self._drop(name, shared)

    def _begin(self, name: object, work: Work[Value]) -> Shared[Value]:
        async def in_turn(standing: Standing) -> Value:
            async with self._running:
                return await work(standing)

        def finished(task: asyncio.Task[Value]) -> None:
            if not task.cancelled():
                task.exception()  # Seen, so that asyncio does not log what nobody collects.
                self._drop_later(name, shared)

        for other, known in list(self._known.items()):
            if known.may_be_lost and self.is_full(len(self._known)):
                self._drop(other, known)
        if self.is_full(len(self._known)):
            raise QueueFull
        standing = Standing()
        shared = self._known[name] = Shared(asyncio.create_task(in_turn(standing)), standing)
        shared.task.add_done_callback(finished)
        return shared

    def _drop_later(self, name: object, shared: Shared[Value]) -> None:
        if shared.callers or self._known.get(name) is not shared:
            return
        if shared.timer:
            shared.timer.cancel()
        loop = asyncio.get_running_loop()
        shared.timer = loop.call_later(GRACE_SECONDS, self._drop, name, shared)

    def _drop(self, name: object, shared: Shared[Value]) -> None:
        shared.task.cancel()
        if self._known.get(name) is shared:
            del self._known[name]
