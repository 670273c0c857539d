"""One run as it goes: how far the image is read, the leading answer, and the time that is left."""

import json
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from ..answers.options import spell_out
from ..method.gate import retained_count
from ..method.vote import weighted_vote
from ..records import Trace
from ..serving.engines.registry import is_built_in
from ..settings import Settings
from ..text import counted, excerpt
from .terminal import literal, progress, tell

if TYPE_CHECKING:
    from ..events import Event

SECONDS_BETWEEN_LOG_LINES = 30


class _Status:
    def __init__(self, settings: Settings, options: Sequence[str], earlier: list[Trace]) -> None:
        from ..results.standing import Standing

        self._settings, self._options, self._standing = settings, options, Standing()
        self._began = self._sampling_since = self._last_finish = time.monotonic()
        votes = weighted_vote(earlier, settings.vote_temperature)
        self._standing.recall(votes, sum(trace["retained"] for trace in earlier))
        self._round = max((trace["round"] for trace in earlier), default=1)
        self._in_round, self._doing = 0, "sampling"
        self._looks = 0
        self._skipped: int | None = None
        self.reading: dict[str, Any] | None = None

    def note(self, event: "Event") -> None:
        leader, self._round = self._standing.leader, event["round"]
        self._standing.note(event)
        if self._skipped is None:  # A resumed run has rounds behind it.
            self._skipped = (self._round - 1) * self._settings.width
        prefix = f"Round {self._round}/{self._settings.rounds}"
        if event["type"] == "searched":
            self._looks += len(event["looks"])
            self._sampling_since, self._doing = time.monotonic(), "searching"
        elif event["type"] == "trace_finished":
            self._in_round, self._doing = self._in_round + 1, "sampling"
            self._last_finish = time.monotonic()
            if leader is None and self._standing.leader is not None:
                tell(f"First answer, not yet checked: {self._leader()}")
        elif event["type"] == "round_gated":
            kept = f"kept {len(event['retained'])} of {len(event['scores'])} traces"
            tell(f"{prefix}: {kept}; {self._lead()}")
            self._in_round, self._doing = 0, "auditing"
        else:
            confirmed, conflicts = event["ledger"]["confirmed"], event["ledger"]["conflicts"]
            tell(f"  ledger: {len(confirmed)} confirmed, {len(conflicts)} open", "dim")
            self._round, self._doing = self._round + 1, "sampling"

    def line(self) -> str:
        elapsed = time.monotonic() - self._began
        clock = f"{elapsed // 60:.0f}:{int(elapsed % 60):02d}"
        if self.reading and not self._standing.finished and self._doing != "searching":
            self._sampling_since, left = time.monotonic(), self.reading["seconds_left"]
            far = f": {self.reading['share']:.0%}, about {_spoken(left)} left" if left else ""
            return f"{clock} Reading the image{far}"
        doing = f"{self._in_round} done" if self._in_round else self._doing
        if self._doing == "searching":
            doing = f"searching, {counted(self._looks, 'look')} so far"
        parts = [f"{clock} Round {self._round}/{self._settings.rounds}: {doing}"]
        if self._standing.finished:
            parts += [self._lead(), self._time_left()]
        return "; ".join(parts)

    def _leader(self) -> str:
        return excerpt(spell_out(self._standing.leader or "", self._options), 40)

    def _lead(self) -> str:
        if self._standing.leader is None:
            return "no answer yet"
        return f"{self._leader()} leads with {self._standing.share:.0%}"

    def _time_left(self) -> str:
        """At the pace of the traces so far. An adaptive run may end with this round."""
        settings, finished = self._settings, self._standing.finished
        pace = (self._last_finish - self._sampling_since) / finished

        def until(traces: int) -> str:
            seconds = max(1, traces) * pace - (time.monotonic() - self._last_finish)
            if settings.time_limit:
                seconds = min(seconds, self._began + settings.time_limit - time.monotonic())
            return _spoken(seconds)

        most = until(settings.rounds * settings.width - finished - (self._skipped or 0))
        if not settings.adaptive:
            return f"about {most} left"
        needed = retained_count(settings) if self._standing.share == 1 else settings.width
        least = until(needed - self._in_round)
        return f"about {most} left" if least == most else f"{least} to {most} left"


@contextmanager
def live_progress(
    settings: Settings, options: Sequence[str], earlier: list[Trace]
) -> Iterator[Callable[["Event"], None]]:
    """`earlier` are from before a resume. Off a terminal, it writes a line now and then."""
    status, over = _Status(settings, options, earlier), threading.Event()

    def refresh() -> None:
        logged = time.monotonic()
        while not over.wait(0.5):
            status.reading = _reading(settings)
            spinner.update(literal(line := status.line()))
            if not progress.is_terminal and time.monotonic() > logged + SECONDS_BETWEEN_LOG_LINES:
                tell(line)
                logged = time.monotonic()

    with progress.status("Sampling") as spinner:
        threading.Thread(target=refresh, daemon=True).start()
        try:
            yield status.note
        finally:
            over.set()


def _reading(settings: Settings) -> dict[str, Any] | None:
    """Only a built-in llama.cpp tells, and only there does it take long."""
    if settings.engine != "llama.cpp" or not is_built_in(settings):
        return None
    key = settings.api_key.get_secret_value() if settings.api_key else ""
    connection = HTTPConnection(urlsplit(settings.base_url or "").netloc, timeout=5)
    with closing(connection), suppress(OSError, HTTPException, ValueError, LookupError):
        connection.request("GET", "/v1/reading", headers={"authorization": f"Bearer {key}"})
        return dict(json.load(connection.getresponse())[0])
    return None


def _spoken(seconds: float) -> str:
    return f"{max(5, round(seconds / 5) * 5)} s" if seconds < 90 else f"{round(seconds / 60)} min"
