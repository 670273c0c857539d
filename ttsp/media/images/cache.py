"""A memory-capped cache in which each value is computed once, however many threads want it."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from ...concurrency import Abandoned

Value = TypeVar("Value")
Key = tuple[str, Hashable]
"""An image's digest, and what is derived from that image."""


class MemoryCache:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._values: OrderedDict[Key, Future[Any]] = OrderedDict()
        self._sizes: dict[Key, int] = {}

    @property
    def bytes_held(self) -> int:
        return sum(self._sizes.values())

    def bytes_of(self, digests: set[str]) -> int:
        with self._lock:
            return sum(size for key, size in self._sizes.items() if key[0] in digests)

    def get(self, key: Key, compute: Callable[[], tuple[Value, float]], cap: int) -> Value:
        """`compute` gives the value and its size. The least recently used values make room."""
        mine: Future[Value] = Future()
        while (future := self._claim(key, mine)) is not mine:
            with suppress(Abandoned):  # Its caller has left, so the work falls to us.
                return future.result()
        try:
            value, size = compute()
        except BaseException as error:
            with self._lock:
                del self._values[key]
            mine.set_exception(error)
            raise
        with self._lock:
            self._sizes[key] = int(min(size, cap + 1))
            excess = self.bytes_held - cap
            for victim in [key] if size > cap else list(self._values):
                if excess > 0 and victim in self._sizes:  # A value being computed has no size yet.
                    excess -= self._sizes.pop(victim)
                    del self._values[victim]
        mine.set_result(value)
        return value

    def forget(self, digest: str) -> None:
        with self._lock:
            for key in [key for key in self._sizes if key[0] == digest]:
                del self._sizes[key], self._values[key]

    def _claim(self, key: Key, mine: Future[Value]) -> Future[Value]:
        with self._lock:
            future = self._values.setdefault(key, mine)
            self._values.move_to_end(key)
        return future
