"""Slow work on images, off the event loop, in threads that learn when their caller has left.

The loop's own few threads would all be waiting for one heavy document, and others behind them.
"""

import asyncio
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

Value = TypeVar("Value")
MOST_THREADS = 1024  # One is started only when none is idle.

_caller_left: ContextVar[threading.Event | None] = ContextVar("caller_left", default=None)


class Abandoned(Exception):
    """The work was given up, because its caller was cancelled."""


async def in_thread(work: Callable[..., Value], *arguments: Any) -> Value:
    left, context = threading.Event(), copy_context()
    context.run(_caller_left.set, left)
    try:
        return await asyncio.get_running_loop().run_in_executor(
            _threads(os.getpid()), context.run, work, *arguments
        )
    finally:
        left.set()


async def in_threads(work: Callable[[Any], Value], items: list[Any]) -> list[Value]:
    """The first failure is raised as it is, and stops the rest."""
    tasks = [asyncio.ensure_future(in_thread(work, item)) for item in items]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()


def side_by_side(work: Callable[[Any], Value], items: list[Any]) -> list[Value]:
    """For code that is in a thread already. Its caller is theirs too."""
    threads = _threads(os.getpid())
    others = [threads.submit(copy_context().run, work, item) for item in items[1:]]
    return [work(items[0]), *(other.result() for other in others)]


def stop_if_abandoned() -> None:
    if (left := _caller_left.get()) and left.is_set():
        raise Abandoned


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MOST_THREADS, "ttsp-images")
