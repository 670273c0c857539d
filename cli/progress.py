"""Live progress: of a run by its events, and of many by their count."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from ..method.evidence import excerpt
from .terminal import literal, progress, tell

if TYPE_CHECKING:
    from ..nodes.events import Event


LINES_IN_A_LOG = 20


@contextmanager
def counting(total: int, things: str) -> Iterator[Callable[[str], None]]:
    """Each call counts one more, with a remark. Off a terminal, it writes a line now and then."""
    remark = TextColumn("{task.description}", markup=False)
    bar = Progress(
        BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), remark, console=progress
    )
    task = bar.add_task("", total=total)

    def advance(text: str) -> None:
        bar.update(task, advance=1, description=text)
        done = int(bar.tasks[0].completed)
        if not progress.is_terminal and done % max(1, total // LINES_IN_A_LOG) == 0:
            tell(f"{done}/{total} {things}  {text}")

    with bar:
        yield advance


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
