"""The processes that hold PDFium. It cannot be interrupted, so it is stopped by killing one.

Each document gets a worker of its own, and more only while few are busy, so that a heavy file
does not hold up a light one.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

import psutil

from ...concurrency import stop_if_abandoned
from ...machine import cores

MOST_SECONDS = 120
MOST_BYTES = 3 * 2**30
"""For one page, beside the file itself."""
MOST_WORKERS, MOST_FOR_ONE_DOCUMENT = 16, 4
IDLE_SECONDS = 30
POLL_SECONDS = 0.05

_pools: dict[int, "Pool"] = {}


class WorkerRefused(Exception):
    """PDFium's own complaint. The worker is well."""


class PastLimit(Exception):
    """The worker had to be ended. The message continues a sentence about the page."""


class Worker:
    def __init__(self) -> None:
        self.digest: str | None = None
        """The document that it has been given to."""
        self.page: int | None = None
        self.is_busy, self.freed = False, time.monotonic()
        self._opened: str | None = None
        self._allowed_bytes = MOST_BYTES
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("pdfium_worker.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=_variables(),
            start_new_session=True,  # Ctrl-C is the parent's to act on.
        )
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def open(self, digest: str, data: bytes) -> None:
        if self._opened != digest:
            self._opened, self._allowed_bytes = None, MOST_BYTES + 2 * len(data)
            self.send("open", [(data,)])
            self.receive()
            self._opened = digest

    def send(self, method: str, calls: Sequence[tuple[Any, ...]]) -> None:
        requests = cast(IO[bytes], self._process.stdin)
        with suppress(OSError):  # It has died, as `receive` will say.
            pickle.dump((method, calls), requests, pickle.HIGHEST_PROTOCOL)
            requests.flush()

    def receive(self) -> Any:
        began = time.monotonic()
        while True:
            stop_if_abandoned()
            try:
                outcome, value = self._replies.get(timeout=POLL_SECONDS)
            except queue.Empty:
                self._check_limits(time.monotonic() - began)
                continue
            if outcome == "died":
                raise PastLimit("made the PDF reader crash or run out of memory")
            if outcome == "refused":
                raise WorkerRefused(value)
            return value

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            cast(IO[bytes], self._process.stdin).close()

    def _check_limits(self, seconds: float) -> None:
        if seconds > MOST_SECONDS:
            raise PastLimit(f"takes over {MOST_SECONDS:g} s to read or draw")
        with suppress(psutil.Error):
            own = psutil.Process(self._process.pid)
            # On Windows, a virtual environment's python.exe only starts the real one.
            family = [own, *own.children()] if sys.platform == "win32" else [own]
            if sum(process.memory_info().rss for process in family) > self._allowed_bytes:
                raise PastLimit(f"needs over {MOST_BYTES / 2**30:g} GB of memory to draw")

    def _listen(self) -> None:
        replies = cast(IO[bytes], self._process.stdout)
        with replies, suppress(EOFError, OSError, pickle.UnpicklingError, MemoryError):
            while True:
                self._replies.put(pickle.load(replies))
        self._replies.put(("died", None))


class Pool:
    def __init__(self) -> None:
        self._workers: list[Worker] = []
        self._changed = threading.Condition()
        threading.Thread(target=self._end_idle_workers, daemon=True).start()

    @contextmanager
    def worker_for(self, digest: str, page: int | None) -> Iterator[Worker]:
        with self._changed:
            while not (worker := self._choose(digest, page)):
                stop_if_abandoned()
                self._changed.wait(POLL_SECONDS)
            worker.is_busy, worker.digest, worker.page = True, digest, page
            if len(self._workers) < MOST_WORKERS and all(w.is_busy for w in self._workers):
                self._workers.append(Worker())  # It starts while nobody waits for it.
        try:
            yield worker
        except WorkerRefused:
            raise
        except BaseException:
            worker.end()
            raise
        finally:
            with self._changed:
                worker.is_busy, worker.freed = False, time.monotonic()
                self._changed.notify_all()

    def _choose(self, digest: str, page: int | None) -> Worker | None:
        self._workers = [w for w in self._workers if w.is_busy or w.is_alive]
        busy = [worker for worker in self._workers if worker.is_busy]
        own = sum(worker.digest == digest for worker in busy)
        if own and len(busy) >= min(cores(), MOST_FOR_ONE_DOCUMENT):
            return None
        idle = [worker for worker in self._workers if not worker.is_busy]
        if not idle and len(self._workers) < MOST_WORKERS:
            self._workers.append(Worker())
            return self._workers[-1]

        def fit(worker: Worker) -> tuple[bool, bool, float]:
            return worker.digest == digest, worker.page == page, -worker.freed

        return max(idle, key=fit, default=None)

    def _end_idle_workers(self) -> None:
        while True:
            time.sleep(IDLE_SECONDS / 4)
            with self._changed:
                is_at_work = any(worker.is_busy for worker in self._workers)
                for worker in self._workers:
                    is_idle = not worker.is_busy and time.monotonic() > worker.freed + IDLE_SECONDS
                    is_the_spare = is_at_work and worker.digest is None
                    if is_idle and not is_the_spare:
                        worker.end()


def pool() -> Pool:
    process = os.getpid()  # A forked child must not talk to its parent's workers.
    return _pools.get(process) or _pools.setdefault(process, Pool())


def _variables() -> dict[str, str]:
    """A notebook may have found its packages on a path of its own. A worker needs no secrets."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("TTSP_")}
    folders = (folder for folder in sys.path if Path(folder, "pypdfium2").is_dir())
    return kept | {"PYTHONPATH": os.pathsep.join(folders)}
