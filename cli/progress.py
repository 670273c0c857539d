"""The progress of many runs, by their count."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from .terminal import progress, tell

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
