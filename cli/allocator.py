"""Keeping a long command's memory flat. A library must leave this choice to its host."""

import ctypes
import os
from contextlib import suppress

M_ARENA_MAX = -8


def share_one_arena() -> None:
    """glibc gives each thread its own heap, and each keeps the largest images that it ever held."""
    if os.name == "posix" and "MALLOC_ARENA_MAX" not in os.environ:
        with suppress(AttributeError, OSError):  # Other C libraries have no such setting.
            ctypes.CDLL(None).mallopt(M_ARENA_MAX, 1)
