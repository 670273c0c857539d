"""Letting in only as many questions as their images have memory for. The rest wait in order.

A graph cannot say when a question has ended for good: it may fail, or pause for a person. So a
question holds its place while any of its steps runs, and for a moment after.
"""

import asyncio
import threading
import time
from collections.abc import AsyncIterator
from concurrent.futures import Future
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

LINGER_SECONDS = 2.0


@dataclass
class _Question:
    needs: dict[str, int]
    """The bytes of each of its images, which other questions may share."""
    cap: int
    admitted: Future[None] = field(default_factory=Future)
    steps: int = 0
    idle_since: float = 0.0


class Admission:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._questions: dict[str, _Question] = {}

    @asynccontextmanager
    async def step(self, name: str, needs: dict[str, int], cap: int) -> AsyncIterator[None]:
        with self._lock:
            question = self._questions.setdefault(name, _Question(needs, cap))
            question.needs, question.steps = needs | question.needs, question.steps + 1
        try:
            if not question.admitted.done():
                await self._wait(question)
            yield
        finally:
            with self._lock:
                question.steps, question.idle_since = question.steps - 1, time.monotonic()

    def leave(self, name: str) -> None:
        with self._lock:
            if name in self._questions and self._questions[name].admitted.done():
                del self._questions[name]
        self._let_in()

    def in_use(self) -> set[str]:
        with self._lock:
            return set(self._held())

    async def _wait(self, question: _Question) -> None:
        admitted = asyncio.wrap_future(question.admitted)
        while True:
            self._let_in()
            if question.admitted.done():
                return
            await asyncio.wait([admitted], timeout=LINGER_SECONDS)

    def _held(self) -> dict[str, int]:
        inside = (q for q in self._questions.values() if q.admitted.done())
        return {image: size for question in inside for image, size in question.needs.items()}

    def _let_in(self) -> None:
        with self._lock:
            expired = time.monotonic() - LINGER_SECONDS
            self._questions = {
                name: q for name, q in self._questions.items() if q.steps or q.idle_since > expired
            }
            held = self._held()
            for question in self._questions.values():
                if question.admitted.done() or not question.steps:
                    continue
                wanted = held | question.needs
                # One that is too large even alone runs alone.
                if held and sum(wanted.values()) > max(question.cap, sum(held.values())):
                    return
                question.admitted.set_result(None)
                held = wanted
