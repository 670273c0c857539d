"""Giving requests to llama.cpp's slots so that an image is read once.

Slots share nothing, so each would read the same image for itself. Here the first request with a
new prefix runs alone, its slot is saved to a file, and the other slots are restored from that.
llama.cpp compares a slot's tokens with each prompt, so a wrong choice costs only time.
"""

import asyncio
import shutil
import time
from collections import OrderedDict
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from .kept_views import KeptViews

KEEP_SECONDS = 3.0
MOST_SAVED_BYTES = 8 * 2**30
MOST_SAVED_PREFIXES = 64

SlotAction = Callable[[int, str, str], Awaitable[int | None]]
"""Save a slot to a file or restore it, and return the bytes moved, or None on a failure."""


@dataclass
class Slot:
    id: int
    prefix: str | None = None
    last_call: str | None = None
    """Set by the holder: the mark of the tool call that its reply ended in."""
    busy: bool = False
    freed: float = 0.0

    @property
    def kept_until(self) -> float:
        """A trace that has zoomed is about to come back, and its earlier crops are here."""
        return 0.0 if self.last_call is None else self.freed + KEEP_SECONDS


class Slots:
    def __init__(self, count: int, folder: Path, views: KeptViews, act: SlotAction) -> None:
        self._views = views
        self._slots, self._folder, self._act = list(map(Slot, range(count))), folder, act
        self._saved: OrderedDict[str, int] = OrderedDict()
        self._being_read: set[str | None] = set()
        self._changed = asyncio.Event()

    @asynccontextmanager
    async def hold(
        self, prefix: str | None, last_call: str | None, run_id: str | None
    ) -> AsyncIterator[Slot]:
        """A slot that holds `prefix` if any has read it. The block raises if its request fails.

        With a `run_id`, what is read is kept for later commands.
        """
        slot = await self._take(prefix, last_call)
        slot.last_call, is_first = None, prefix not in (None, slot.prefix, *self._saved)
        try:
            if is_first:
                self._being_read.add(prefix)
            if prefix != slot.prefix:
                slot.prefix = None
                await self._restore(slot, prefix)
            is_unread = slot.prefix is None
            yield slot
            slot.prefix = prefix
            if prefix and is_unread:
                await self._save(slot, prefix)
            if prefix and run_id and prefix in self._saved:
                # A state holds the question that it was saved with, so only that run may keep it.
                saved = self._folder / prefix if is_unread else None
                await asyncio.to_thread(self._views.keep, prefix, saved, run_id)
        finally:
            if is_first:
                self._being_read.discard(prefix)
            slot.busy, slot.freed = False, time.monotonic()
            self._changed.set()

    async def _restore(self, slot: Slot, prefix: str | None) -> None:
        if prefix is None:
            return
        file = self._folder / prefix
        if prefix not in self._saved:
            if (size := await asyncio.to_thread(self._views.lend, prefix, file)) is None:
                return
            self._remember(prefix, size)
        self._saved.move_to_end(prefix)
        if await self._act(slot.id, "restore", prefix) is not None:
            slot.prefix = prefix
            return
        self._saved.pop(prefix, None)  # It is damaged, so the view is read and saved again.
        file.unlink(missing_ok=True)
        self._views.drop(prefix)

    async def _take(self, prefix: str | None, last_call: str | None) -> Slot:
        def is_own(slot: Slot) -> bool:
            return last_call is not None and (slot.prefix, slot.last_call) == (prefix, last_call)

        while True:
            now, idle = time.monotonic(), [slot for slot in self._slots if not slot.busy]
            free = [slot for slot in idle if slot.kept_until <= now or is_own(slot)]
            if free and prefix not in self._being_read:
                slot = max(free, key=lambda s: (is_own(s), s.prefix == prefix, -s.freed))
                slot.busy = True
                return slot
            self._changed.clear()
            waits = [slot.kept_until - now for slot in idle if slot.kept_until > now]
            with suppress(TimeoutError):
                async with asyncio.timeout(min(waits, default=None)):
                    await self._changed.wait()

    async def _save(self, slot: Slot, prefix: str) -> None:
        (self._folder / prefix).unlink(missing_ok=True)  # It may be a link to a kept view.
        size = await self._act(slot.id, "save", prefix)
        if size is None:  # The next slot then reads the image for itself.
            (self._folder / prefix).unlink(missing_ok=True)
        else:
            self._remember(prefix, size)

    def _remember(self, prefix: str, size: int) -> None:
        self._saved[prefix] = size
        room = min(MOST_SAVED_BYTES, shutil.disk_usage(self._folder).free)
        while len(self._saved) > 1 and (
            len(self._saved) > MOST_SAVED_PREFIXES or sum(self._saved.values()) > room
        ):
            (self._folder / self._saved.popitem(last=False)[0]).unlink(missing_ok=True)
