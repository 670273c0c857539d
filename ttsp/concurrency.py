"""The shared event loop, and the threads that keep slow work off it.

Connections and the limit on requests in flight belong to one loop. It runs in the background, so
that sync callers, notebooks and other loops can share them.
"""

import asyncio
import atexit
import concurrent.futures
import os
import threading
from collections.abc import Callable, Coroutine, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

from .errors import TTSPError
from .machine import cores

Value = TypeVar("Value")
LARGE_PIXELS = 2_000_000
MOST_THREADS = 1024  # One is started only when none is idle.

_pools: dict[tuple[str, int], ThreadPoolExecutor] = {}
_caller_left: ContextVar[threading.Event | None] = ContextVar("caller_left", default=None)


class Abandoned(Exception):
    """The work was given up, because its caller was cancelled."""


async def in_thread(work: Callable[..., Value], *arguments: Any) -> Value:
    left, context = threading.Event(), copy_context()
    context.run(_caller_left.set, left)
    try:
        return await asyncio.get_running_loop().run_in_executor(
            _threads("images", MOST_THREADS), context.run, work, *arguments
        )
    finally:
        left.set()


async def in_threads(work: Callable[[Any], Value], items: list[Any]) -> list[Value]:
    """A few at a time: dozens of threads that wait for a worker would slow every other caller."""
    places = asyncio.Semaphore(2 * cores())

    async def in_turn(item: Any) -> Value:
        async with places:
            return await in_thread(work, item)

    return await together(map(in_turn, items))


async def together(work: Iterable[Coroutine[Any, Any, Value]]) -> list[Value]:
    """As `gather`, but the first failure also cancels the rest."""
    tasks = list(map(asyncio.create_task, work))
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()


def side_by_side(work: Callable[[Any], Value], items: list[Any]) -> list[Value]:
    """For code that is in a thread already. Its caller is theirs too."""
    threads = _threads("images", MOST_THREADS)
    others = [threads.submit(copy_context().run, work, item) for item in items[1:]]
    return [work(items[0]), *(other.result() for other in others)]


def one_at_a_time(pixels: int, work: Callable[[], Value]) -> Value:
    """Work on a large image briefly needs several copies of it, so callers take turns.

    One thread does it all, because glibc gives each thread a heap that keeps what is freed.
    """
    if pixels <= LARGE_PIXELS:
        return work()
    return _threads("large", 1).submit(work).result()


def stop_if_abandoned() -> None:
    if (left := _caller_left.get()) and left.is_set():
        raise Abandoned


def _threads(name: str, most: int) -> ThreadPoolExecutor:
    key = name, os.getpid()  # A forked child inherits a pool without its threads.
    return _pools.get(key) or _pools.setdefault(key, ThreadPoolExecutor(most, f"ttsp-{name}"))


LOOP_THREAD = "ttsp"
_lock = threading.Lock()
_loops: dict[int, asyncio.AbstractEventLoop] = {}


def shared_loop() -> asyncio.AbstractEventLoop:
    process = os.getpid()  # A forked child inherits the loop without its thread.
    if process not in _loops:
        with _lock:
            if process not in _loops:
                loop = asyncio.new_event_loop()
                threading.Thread(target=loop.run_forever, name=LOOP_THREAD, daemon=True).start()
                _loops[process] = loop
    return _loops[process]


async def on_shared_loop(work: Coroutine[Any, Any, Value]) -> Value:
    if asyncio.get_running_loop() is shared_loop():
        return await work
    return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, shared_loop()))


def run_blocking(work: Coroutine[Any, Any, Value]) -> Value:
    """Wait for `work` from sync code. On Ctrl-C, cancel it and let it close what it opened."""
    if threading.current_thread().name == LOOP_THREAD:
        work.close()
        raise TTSPError(
            "A blocking function of TTSP was called on TTSP's own event loop, where it would wait "
            "for ever. Use its async form, or call it in a thread."
        )
    closed = threading.Event()

    async def watched() -> Value:
        try:
            return await work
        finally:
            closed.set()

    future = asyncio.run_coroutine_threadsafe(watched(), shared_loop())
    try:
        while not future.done():  # On Windows before Python 3.14, Ctrl-C cannot end a wait.
            concurrent.futures.wait([future], timeout=0.2)
        return future.result()
    except BaseException:
        if future.cancel():
            closed.wait(timeout=10)
        raise


def close_at_exit(close: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Only in this process: in a forked child, the connections are still the parent's."""
    process = os.getpid()
    atexit.register(lambda: os.getpid() == process and run_blocking(close()))
