"""The progress of many runs, by their count."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from .terminal import progress, tell

LINES_IN_A_LOG = 20
LONGEST_SILENCE_SECONDS = 30.0


@contextmanager
def counting(total: int, things: str) -> Iterator[Callable[[str], None]]:
    """Each call counts one more, with a remark. Off a terminal, it writes a line now and then."""
    remark = TextColumn("{task.description}", markup=False)
    bar = Progress(
        BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), remark, console=progress
    )
    task = bar.add_task("", total=total)

    has_ended = threading.Event()

    def log() -> None:
        tell(f"{int(bar.tasks[0].completed)}/{total} {things}  {bar.tasks[0].description}")

    def break_the_silence() -> None:
        while not has_ended.wait(LONGEST_SILENCE_SECONDS):
            log()

    def advance(text: str) -> None:
        bar.update(task, advance=1, description=text)
        is_due = bar.tasks[0].completed % max(1, total // LINES_IN_A_LOG) == 0
        if is_due and not progress.is_terminal:
            log()

    if not progress.is_terminal:
        threading.Thread(target=break_the_silence, daemon=True).start()
    try:
        with bar:
            yield advance
    finally:
        has_ended.set()
