"""Bounding the calls that are open at once, to an endpoint or to a user's own code."""

import asyncio
import math
import threading
import time
import weakref
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping
from concurrent.futures import Future
from contextlib import asynccontextmanager, suppress
from contextvars import copy_context
from email.utils import parsedate_to_datetime
from typing import Any

from .concurrency import Value, on_shared_loop
from .settings import Settings


class Pacer:
    """Use it on the shared loop only."""

    def __init__(self) -> None:
        self._in_flight = 0
        self._tolerated = math.inf
        self._paused_until = 0.0
        self._vacancy = asyncio.Event()

    @asynccontextmanager
    async def slot(self, limit: int) -> AsyncIterator[None]:
        # No semaphore: callers share one count, and each brings its own limit.
        while True:
            if (pause := self._paused_until - time.monotonic()) > 0:
                await asyncio.sleep(pause)
            elif self._in_flight + 1 > min(limit, self._tolerated):
                self._vacancy.clear()
                await self._vacancy.wait()
            else:
                break
        self._in_flight += 1
        try:
            yield
        finally:
            self._in_flight -= 1
            self._vacancy.set()

    def succeeded(self) -> None:
        """One more at a time after each full window of successes, as in TCP."""
        self._tolerated += 1 / self._tolerated

    def hold_back(self, seconds: float) -> bool:
        """Pause every request, and halve their number. False if they were paused already."""
        now = time.monotonic()
        is_new = now >= self._paused_until
        if is_new:
            self._tolerated = max(1, min(self._tolerated, self._in_flight + 1) / 2)
        self._paused_until = max(self._paused_until, now + seconds)
        return is_new


def asked_pause(headers: Mapping[str, str]) -> float | None:
    """`Retry-After`, which is a number of seconds or a date."""
    value = headers.get("Retry-After", "")
    with suppress(ValueError):
        return max(0.0, float(value))
    with suppress(ValueError):
        return max(0.0, parsedate_to_datetime(value).timestamp() - time.time())
    return None


async def call_users_code(
    pacer: Pacer,
    settings: Settings,
    blocking: Callable[[], Value],
    awaited: Callable[[], Coroutine[Any, Any, Value]] | None = None,
) -> Value:
    """Within `max_in_flight`. It raises TimeoutError after `timeout`.

    `awaited` runs on the caller's loop. `blocking` gets a daemon thread, since a call that hangs
    in a pool's thread would keep the process from ending.
    """
    callers_loop = asyncio.get_running_loop()

    async def paced() -> Value:
        async with pacer.slot(settings.max_in_flight), asyncio.timeout(settings.timeout):
            if awaited is None:
                return await asyncio.wrap_future(_in_a_daemon(blocking))
            return await asyncio.wrap_future(
                asyncio.run_coroutine_threadsafe(awaited(), callers_loop)
            )

    return await on_shared_loop(paced())


def _in_a_daemon(work: Callable[[], Value]) -> Future[Value]:
    outcome = Future[Value]()

    def run() -> None:
        if outcome.set_running_or_notify_cancel():
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)

    threading.Thread(target=copy_context().run, args=[run], daemon=True).start()
    return outcome


def kept_for(owner: object, known: dict[int, Value], make: Callable[[], Value]) -> Value:
    """One value for each of a user's objects, for as long as it lives. Most cannot be hashed."""
    if id(owner) not in known:
        known[id(owner)] = make()
        weakref.finalize(owner, known.pop, id(owner), None)
    return known[id(owner)]
