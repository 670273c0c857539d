"""How many requests are open to one endpoint, and holding them back under a rate limit."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from email.utils import parsedate_to_datetime


class Pacer:
    """Make and use it on the shared loop only."""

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
