"""The cores and the memory that this process may use, which can be far less than the machine's."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

ROOT = Path("/")


@cache
def cores() -> int:
    """Physical ones: a second thread on a core adds nothing to arithmetic."""
    allowed = _allowed_cores()
    for folder in _groups("cpu"):
        with suppress(OSError, ValueError, ZeroDivisionError):
            if (folder / "cpu.max").exists():
                quota, period = map(int, (folder / "cpu.max").read_text().split())
            else:
                quota, period = (_number(folder / f"cpu.cfs_{n}_us") for n in ("quota", "period"))
            if quota > 0:
                allowed = min(allowed, math.ceil(quota / period))
    return max(1, allowed)


def total_memory() -> int:
    return min([psutil.virtual_memory().total, *(limit for limit, _ in _memory_limits())])


def free_memory() -> int:
    """An estimate. macOS compresses and swaps out much that psutil counts as taken."""
    memory = psutil.virtual_memory()
    free = memory.available
    if sys.platform == "darwin":
        free = max(free, min(memory.total * 2 // 3, memory.total - getattr(memory, "wired", 0)))
    return min([free, *(limit - used for limit, used in _memory_limits())])


def _allowed_cores() -> int:
    if not hasattr(os, "sched_getaffinity"):
        return psutil.cpu_count(logical=False) or os.cpu_count() or 1
    distinct = set()
    for number in os.sched_getaffinity(0):
        siblings = ROOT / f"sys/devices/system/cpu/cpu{number}/topology/thread_siblings_list"
        distinct.add(siblings.read_text() if siblings.exists() else str(number))
    return len(distinct)


def _memory_limits() -> Iterator[tuple[int, int]]:
    """Each limit, with what is used of it. Cached files do not count, since they give way."""
    for folder in _groups("memory"):
        for limit, used in (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss")):
            with suppress(OSError, ValueError, KeyError):
                usage = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield _number(folder / limit), int(usage[used])


def _groups(controller: str) -> list[Path]:
    """This process's control group and all above it, under version 1 or 2."""
    mount, found = ROOT / "sys/fs/cgroup", list[Path]()
    with suppress(OSError, ValueError):
        for line in (ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                found += [mount / controllers / group for group in (own, *own.parents)]
    return found or [mount]


def _number(file: Path) -> int:
    return int(file.read_text())
