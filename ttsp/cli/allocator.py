"""Keeping a long command's memory flat. A library must leave this choice to its host."""

import ctypes
import os
import sys
import threading
import time
from functools import cache

M_MMAP_THRESHOLD, M_ARENA_MAX = -3, -8
LARGE_BLOCK = 2**20
SECONDS_BETWEEN_TRIMS = 2


@cache
def keep_memory_flat() -> None:
    """By default, glibc keeps the space of freed images, in a separate heap for each thread."""
    if sys.platform != "linux" or "MALLOC_ARENA_MAX" in os.environ:
        return
    libc = ctypes.CDLL(None)
    if hasattr(libc, "malloc_trim"):  # Other C libraries have no such settings.
        libc.mallopt(M_ARENA_MAX, 1)
        libc.mallopt(M_MMAP_THRESHOLD, LARGE_BLOCK)
        threading.Thread(target=_give_back_holes, args=[libc], daemon=True).start()


def _give_back_holes(libc: ctypes.CDLL) -> None:
    while True:
        time.sleep(SECONDS_BETWEEN_TRIMS)
        libc.malloc_trim(0)
