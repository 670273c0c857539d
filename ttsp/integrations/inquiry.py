"""A question to a server, with its files read: what tells it from another, and answering it.

Its images stay in memory and there is no checkpointer, so nothing is left on disk.
"""

import hashlib
import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from ..concurrency import in_thread
from ..events import Event
from ..fields.schema import check_schema
from ..graph.wiring import question_graph
from ..media.files import MemoryFiles
from ..media.images.intake import keep_undecoded
from ..media.images.store import ImageStore
from ..nodes.resources import Invocation, Resources
from ..nodes.state import RunInput
from ..own.variant import Variant
from ..question import check_question
from ..records import RunResult
from ..settings import Settings


@dataclass(frozen=True)
class Inquiry:
    asked: dict[str, Any]
    """The graph's input, in which each image is named by its digest."""
    changes: dict[str, Any]
    files: MemoryFiles
    arrived: float
    """The time limit counts from here, so that it covers the wait in a queue."""
    variant: Variant

    @classmethod
    async def of(cls, asked: dict[str, Any], changes: dict[str, Any], settings: Settings) -> Self:
        """It raises for all that is wrong at a glance, before the question waits for its turn."""
        arrived, has_schema = time.monotonic(), asked.get("answer_schema") is not None
        check_question(asked["question"], asked.get("options"), has_schema)
        if has_schema:
            await in_thread(check_schema, asked["answer_schema"])
        store = ImageStore(files := MemoryFiles(), settings.changed(**changes))
        references = await in_thread(keep_undecoded, store, asked["image"])
        variant = await in_thread(Variant.of, settings)
        return cls(asked | {"image": references}, changes, files, arrived, variant)

    @property
    def key(self) -> str:
        """The same only for the same bytes, words and settings."""
        return hashlib.sha256(json.dumps([self.asked, self.changes]).encode()).hexdigest()

    def resources(self, settings: Settings) -> Resources:
        own = settings.changed(review=False, review_answer=False, **self.changes)
        invocation = Invocation(began=self.arrived)
        return Resources(own, self.files, invocation=invocation, variant=self.variant)

    async def answer(self, settings: Settings, on_event: Callable[[Event], object]) -> RunResult:
        graph = question_graph(self.resources(settings), given=RunInput)
        parts: Any = graph.astream(self.asked, stream_mode=["custom", "values"])
        async for mode, part in parts:
            if mode == "values":
                state = part
            else:
                on_event(part)
        result: RunResult = state["result"]
        return result
