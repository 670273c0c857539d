"""One background event loop for the process.

Connections and the in-flight limit belong to a loop. Keeping them on this one lets sync callers,
notebooks and any number of other loops share them.
"""

import asyncio
import atexit
import concurrent.futures
import os
import threading
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

Value = TypeVar("Value")

_lock = threading.Lock()
_loops: dict[int, asyncio.AbstractEventLoop] = {}


def shared_loop() -> asyncio.AbstractEventLoop:
    process = os.getpid()  # A forked child inherits the loop without its thread.
    if process not in _loops:
        with _lock:
            if process not in _loops:
                loop = asyncio.new_event_loop()
                threading.Thread(target=loop.run_forever, name="ttsp", daemon=True).start()
                _loops[process] = loop
    return _loops[process]


async def on_shared_loop(work: Coroutine[Any, Any, Value]) -> Value:
    if asyncio.get_running_loop() is shared_loop():
        return await work
    return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, shared_loop()))


def run_blocking(work: Coroutine[Any, Any, Value]) -> Value:
    """Wait for `work` from sync code. On Ctrl-C, cancel it and let it close what it opened."""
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
