"""An evaluation in the terminal: its progress bar with running accuracy, and its summary."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich import box
from rich.table import Column, Table

from ..evaluation.data.benchmarks import benchmark_named
from ..evaluation.data.example import Example
from ..evaluation.plan import Arm
from ..evaluation.results.export import SUMMARY_FILES, export
from ..evaluation.results.log import read_logs
from ..evaluation.results.outcome import failure, judge
from ..evaluation.results.summary import judge_log, summarise
from ..evaluation.results.tables import caption, main_tables
from ..evaluation.runner import Evaluation, OnSample
from ..records import RunResult
from .progress import counting
from .terminal import literal, results, show, tell


@contextmanager
def scoreboard(evaluation: Evaluation) -> Iterator[OnSample]:
    log, total = evaluation.log, len(evaluation.pending)
    benchmark = benchmark_named(log.header["benchmark"])
    marks: dict[str, list[bool]] = defaultdict(list)

    def on_sample(example: Example, arm: Arm, result: RunResult | None) -> None:
        outcome = failure(example, "")
        if result:
            outcome = judge(example, result, arm.method, arm.settings(log.settings), benchmark)
        if outcome.correct is not None:
            marks[arm.name].append(outcome.correct)
        text = "  ".join(f"{name} {sum(m) / len(m):.0%}" for name, m in sorted(marks.items()))
        advance(text)

    with counting(total, "runs") as advance:
        yield on_sample


def publish(out: Path, max_error: float | None = None) -> int:
    """Summarise the folder's logs, and return 1 if any question is still failed."""
    judged = judge_log(read_logs(out))
    summary = summarise(judged, max_error)
    export(judged, summary, out)
    show(caption(summary))
    for table in main_tables(summary):
        columns = (Column(heading, overflow="fold") for heading in table.headings)
        drawn = Table(*columns, title=table.title, title_justify="left", box=box.SIMPLE_HEAD)
        for row in table.rows:
            drawn.add_row(*map(literal, row))
        results.print(drawn)
    tell(f"Wrote {', '.join(SUMMARY_FILES)} in {out}. The other tables are in summary.md.")
    failed = [
        outcome for outcomes in judged.outcomes.values() for outcome in outcomes if outcome.error
    ]
    if failed:
        count = len({outcome.example["id"] for outcome in failed})
        tell(
            f"Failed questions, counted as wrong: {count}. Run again to retry. {failed[0].error}",
            "red",
        )
    return int(bool(failed))
