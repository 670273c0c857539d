"""Live progress by round, from the graph's events."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..method.evidence import excerpt
from .terminal import literal, progress, tell

if TYPE_CHECKING:
    from ..nodes.events import Event


@contextmanager
def live_progress(rounds: int, width: int) -> Iterator[Callable[["Event"], None]]:
    finished: list[str] = []

    def on_event(event: "Event") -> None:
        prefix = f"Round {event['round']}/{rounds}"
        if event["type"] == "trace_finished":
            finished.append(excerpt(event["answer"] or event["status"], 12))
            status.update(
                literal(f"{prefix}: {len(finished)}/{width} traces  {' '.join(finished)}")
            )
        elif event["type"] == "round_gated":
            finished.clear()
            leads = (f"{excerpt(a, 40)} leads with {s:.0%}" for a, s in event["votes"].items())
            lead = next(leads, None)
            kept = f"kept {len(event['retained'])} of {len(event['scores'])} traces"
            tell(f"{prefix}: {kept}; {lead or 'no answer yet'}")
            status.update(f"{prefix}: auditing")
        else:
            confirmed, conflicts = event["ledger"]["confirmed"], event["ledger"]["conflicts"]
            tell(f"  ledger: {len(confirmed)} confirmed, {len(conflicts)} open", "dim")
            status.update(f"Round {event['round'] + 1}/{rounds}: sampling")

    with progress.status("Sampling") as status:
        yield on_event
