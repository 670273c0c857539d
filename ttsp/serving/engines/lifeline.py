"""Runs a command until standard input closes, then ends it and removes its scratch folder.

The system closes that pipe however the parent ends, so even `kill -9` frees the engine's memory.
"""

import os
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

STOP_SECONDS = 20


def supervise(scratch: str, command: list[str]) -> int:
    engine = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)
    over = threading.Event()

    def watch(wait: Callable[[], object]) -> None:
        wait()
        over.set()

    for wait in (lambda: os.read(0, 1), engine.wait):
        threading.Thread(target=watch, args=[wait], daemon=True).start()
    for ending in (signal.SIGTERM, signal.SIGINT):
        signal.signal(ending, lambda *unused: over.set())
    while not over.wait(0.2):  # On Windows, a signal's handler runs only between waits.
        pass
    engine.terminate()
    with suppress(subprocess.TimeoutExpired):
        engine.wait(STOP_SECONDS)
    engine.kill()
    with suppress(OSError, AttributeError):  # Its workers, where there are process groups.
        os.killpg(engine.pid, signal.SIGKILL)
    shutil.rmtree(scratch, ignore_errors=True)
    return engine.wait()


if __name__ == "__main__":
    code = supervise(sys.argv[1], sys.argv[2:])
    if code == -9:
        print("The engine was killed (signal 9): by someone, or by a system that is short of RAM.")
    sys.exit(code)
