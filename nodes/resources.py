"""What the nodes need that must stay out of the state: the model, its key and the images."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from pydantic import ValidationError

from ..compatibility import check_format, require_the_same
from ..errors import InputError, LimitReached, describe_invalid
from ..media.files import Files
from ..media.images.store import ImageStore
from ..media.thread_files import LocalFiles, folder_name, remote_files
from ..own.variant import Variant
from ..records import Run, StopReason, Usage
from ..search.crops import MOST_LOOKS
from ..serving.models.base import Model
from ..serving.models.served import ServedModel
from ..settings import RunSettings, Settings

# A remote caller may lower these, but not raise them past the operator's own values.
CAPPED_WHEN_SERVED = ("max_turns", "turn_tokens", "context_tokens", "top_logprobs")


RequestKind = Literal["traces", "later turns", "mending turns", "looks", "other calls"]


@dataclass
class Invocation:
    """What belongs to one call of the graph, and so has no place in its state."""

    began: float = field(default_factory=time.monotonic)
    """A resume starts the clock anew."""
    requests: Counter[str] = field(default_factory=Counter)
    tokens: int = 0
    """Read and written by the run, also before a resume."""
    unchecked_input: dict[str, Any] | None = None
    """A subgraph's input, until it is known to be that of the run which LangGraph has loaded."""
    has_moved_on: bool = False
    """A node has finished, so this call did not begin at the node that now runs."""
    _lap_began: float | None = None

    def start_the_clock(self) -> None:
        self._lap_began = self._lap_began or time.monotonic()

    def lap(self) -> float:
        """The seconds of work since the last lap."""
        began, self._lap_began = self._lap_began, time.monotonic()
        return self._lap_began - (began or self._lap_began)


@dataclass(frozen=True)
class Resources:
    settings: Settings
    files: Files | None = None
    run_id: str | None = None
    thread: str = folder_name(None)
    """The thread that uses the images. A remote caller reaches only its own."""
    operator: Settings | None = None
    """The server's own settings, which bound the requests of a remote caller."""
    sees_shared_images: bool = False
    """Version 1 kept every thread's images in one folder."""
    invocation: Invocation | None = None
    variant: Variant = field(default_factory=Variant)

    @property
    def model(self) -> Model:
        return self.variant.model or ServedModel()

    @property
    def has_moved_on(self) -> bool:
        return bool(self.invocation and self.invocation.has_moved_on)

    @property
    def deadline(self) -> float | None:
        """On the monotonic clock."""
        limit = self.settings.time_limit
        return self.invocation.began + limit if limit and self.invocation else None

    @property
    def limit_reached(self) -> StopReason | None:
        if self.deadline is not None and time.monotonic() >= self.deadline:
            return "time"
        limit = self.settings.token_limit
        return "tokens" if limit and self.invocation and self.invocation.tokens >= limit else None

    @asynccontextmanager
    async def in_time(self) -> AsyncIterator[None]:
        """Raises LimitReached at the deadline."""
        if self.limit_reached == "time":
            raise LimitReached
        limit = asyncio.timeout(self.deadline and self.deadline - time.monotonic())
        try:
            async with limit:
                yield
        except TimeoutError:
            if limit.expired():
                raise LimitReached from None
            raise

    @property
    def images(self) -> ImageStore:
        if self.files is not None:
            return ImageStore(self.files, self.settings)
        if self.operator is None:
            return ImageStore(LocalFiles(self.settings.home, self.thread), self.settings)
        files = remote_files(self.settings.home, self.thread, self.sees_shared_images)
        return ImageStore(files, self.settings, scope=self.thread)

    def spend(self, kind: RequestKind) -> None:
        """Called wherever a request is about to be sent. It raises if none may be."""
        if self.limit_reached:
            raise LimitReached
        if not (self.operator and self.invocation):
            return
        traces = _most_traces(self.operator)
        limits = {
            "later turns": traces * (self.operator.max_turns - 1),
            "looks": MOST_LOOKS,
            "other calls": traces + 2,
        }
        self.invocation.requests[kind] += 1
        if self.invocation.requests[kind] > (limit := limits.get(kind, traces)):
            raise InputError(
                f"This run has asked for more {kind} than it may: the limit is {limit}."
            )

    def count(self, usage: Usage) -> None:
        if self.invocation:
            self.invocation.tokens += usage["prompt_tokens"] + usage["completion_tokens"]

    def for_run(self, run: Run) -> "Resources":
        """Under the settings that the run started with, and today's endpoint."""
        check_format(run.get("format_version"), "The checkpoint")
        require_the_same(run.get("given", {}), self.variant.names, "The run")
        own = replace(self, sees_shared_images=True) if run["format_version"] == 1 else self
        if run["settings"] == own.settings.stored():
            return own
        return own._checked(lambda: own.settings.restored(run["settings"]))

    def overridden(self, changes: dict[str, Any]) -> "Resources":
        """Only run settings can be overridden, so no caller can move the endpoint."""
        chosen = {
            name: value for name, value in changes.items() if name in RunSettings.model_fields
        }
        return self._checked(lambda: self.settings.changed(**chosen)) if chosen else self

    def _checked(self, change: Callable[[], Settings]) -> "Resources":
        try:
            wanted = change()
        except ValidationError as error:
            raise InputError(f"A setting is invalid. {describe_invalid(error)}") from None
        if self.settings.served:
            _check_budget(wanted, self.settings)
        return replace(self, settings=wanted)


def _most_traces(operator: Settings) -> int:
    return max(operator.max_traces, operator.rounds * operator.width)


def _check_budget(wanted: RunSettings, operator: Settings) -> None:
    limits: dict[str, tuple[float, float]] = {
        "rounds × width": (wanted.rounds * wanted.width, _most_traces(operator))
    }
    limits |= {
        name: (getattr(wanted, name), getattr(operator, name)) for name in CAPPED_WHEN_SERVED
    }
    for name in ("time_limit", "token_limit"):
        if limit := getattr(operator, name):
            limits[name] = (getattr(wanted, name) or math.inf, limit)
    if operator.view_tokens:
        limits["view_tokens"] = (wanted.view_tokens or wanted.context_tokens, operator.view_tokens)
    for name, (asked, limit) in limits.items():
        if asked > limit:
            raise InputError(f"{name} is {asked}, and this server's limit is {limit}.")
