"""Keeping one engine for a long-lived server: started when needed, and again when it dies."""

import asyncio
import threading
import time
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any, TypeVar

from ...errors import EndpointError
from ...settings import Settings
from .local import Connection, connection_to
from .process import notices

Value = TypeVar("Value")

MOST_DEATHS, REST_SECONDS = 3, 60
"""After so many deaths with no answer between them, calls fail at once for a while."""
POLL_SECONDS = 0.5


class _Life:
    """One engine. It starts in a thread that neither a cancel nor our exit waits for."""

    def __init__(self, settings: Settings, earlier: "_Life | None") -> None:
        self.connection: Future[Connection] = Future()
        self.connection.set_running_or_notify_cancel()
        self._stack, self._ending = ExitStack(), threading.Lock()
        threading.Thread(target=self._start, args=[settings, earlier], daemon=True).start()

    def end(self) -> None:
        with self._ending:
            self._stack.close()

    def _start(self, settings: Settings, earlier: "_Life | None") -> None:
        try:
            if earlier:  # There may be memory for only one.
                earlier.end()
            self.connection.set_result(self._stack.enter_context(connection_to(settings)))
        except Exception as error:
            self.connection.set_exception(error)


class Keeper:
    """Use it on one event loop. Settings that name an endpoint are passed on as they are."""

    def __init__(self, settings: Settings, idle_seconds: float | None = None) -> None:
        self._settings, self._idle_seconds = settings, idle_seconds
        self._life: _Life | None = None
        self._retired: _Life | None = None
        self._deaths: list[tuple[float, EndpointError]] = []
        self._users = 0
        self._idle_timer: asyncio.TimerHandle | None = None

    async def start(self) -> None:
        await self._connect()

    async def run(self, work: Callable[[Settings], Coroutine[Any, Any, Value]]) -> Value:
        """If the engine dies, `work` begins again on the next one."""
        self._users += 1
        if self._idle_timer:
            self._idle_timer.cancel()
        try:
            while True:
                life, connection = await self._connect()
                task = asyncio.create_task(work(connection.settings))
                if (death := await _until_done_or_dead(task, connection)) is None:
                    value = task.result()
                    self._deaths.clear()
                    return value
                self._record_crash(life, death)
        finally:
            self._users -= 1
            self._rest_when_idle()

    def close(self) -> None:
        """It blocks until the engine has ended."""
        for life in filter(None, [self._life, self._retired]):
            life.end()

    async def _connect(self) -> tuple[_Life, Connection]:
        while True:
            if self._life is None:
                self._give_up_if_it_keeps_dying()
                self._life = _Life(self._settings, self._retired)
            life = self._life
            try:
                connection = await asyncio.shield(asyncio.wrap_future(life.connection))
            except Exception:
                self._retire(life)
                raise
            if (death := connection.death()) is None:
                return life, connection
            self._record_crash(life, death)

    def _give_up_if_it_keeps_dying(self) -> None:
        if len(self._deaths) >= MOST_DEATHS:
            when, cause = self._deaths[-1]
            if time.monotonic() < when + REST_SECONDS:
                raise EndpointError(
                    f"The engine keeps dying, so it rests for {REST_SECONDS} s. {cause}"
                )

    def _record_crash(self, life: _Life, death: EndpointError) -> None:
        """Every caller sees the death, and only the first one counts it."""
        if life is self._life:
            notices.warning(str(death))
            self._deaths.append((time.monotonic(), death))
            self._retire(life)

    def _retire(self, life: _Life) -> None:
        if life is self._life:
            self._life, self._retired = None, life
            threading.Thread(target=life.end, daemon=True).start()

    def _rest_when_idle(self) -> None:
        def rest() -> None:
            if self._life and not self._life.connection.done():  # It is still downloading.
                self._rest_when_idle()
            elif self._life:
                self._retire(self._life)

        if self._idle_seconds and not self._users:
            self._idle_timer = asyncio.get_running_loop().call_later(self._idle_seconds, rest)


async def _until_done_or_dead(
    task: asyncio.Task[Any], connection: Connection
) -> EndpointError | None:
    try:
        while not (await asyncio.wait([task], timeout=POLL_SECONDS))[0]:
            if death := connection.death():
                return death
        if isinstance(task.exception(), EndpointError):
            await asyncio.sleep(POLL_SECONDS)  # A request fails a moment before the process ends.
            return connection.death()
        return None
    finally:
        task.cancel()
