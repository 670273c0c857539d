"""Keeping a long command's memory flat. A library must leave this choice to its host."""

import ctypes
import os
from contextlib import suppress

M_MMAP_THRESHOLD, M_ARENA_MAX = -3, -8
LARGE_BLOCK = 2**20


def keep_memory_flat() -> None:
    """glibc gives each thread its own heap, and each keeps the largest images that it ever held.

    It also moves ever larger blocks into that heap, where they leave holes when they are freed.
    """
    if os.name == "posix" and "MALLOC_ARENA_MAX" not in os.environ:
        with suppress(AttributeError, OSError):  # Other C libraries have no such setting.
            ctypes.CDLL(None).mallopt(M_ARENA_MAX, 1)
            ctypes.CDLL(None).mallopt(M_MMAP_THRESHOLD, LARGE_BLOCK)
