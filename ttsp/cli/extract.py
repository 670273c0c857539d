"""`ttsp extract`."""

import argparse
import asyncio
from collections import Counter
from contextlib import aclosing, nullcontext, suppress
from pathlib import Path

from ..errors import EndpointError, InputError, StoreError
from ..media.files import write_whole
from ..question import check_question
from ..report.batch_page import batch_page
from ..serving.engines.local import for_local_engine, local_engine
from ..settings import Settings
from ..tables.doubts import doubts_in
from ..tables.files import list_files, pages_of
from ..tables.layout import Row, TableLayout
from ..tables.reading import Batch, Extraction, Job
from ..tables.record import ONE_PAGE
from ..tables.table import Table
from .flags import add_settings, positive, read_settings, shard
from .outputs import page_file
from .parser import CommandParser
from .progress import counting
from .schemas import add_schema, read_schema
from .terminal import show, tell


def configure(parser: CommandParser) -> None:
    add = parser.add_argument
    add("paths", nargs="+", type=Path, metavar="FILE_OR_FOLDER", help="Images and PDFs.")
    summary = "The table, as .xlsx, .csv or .jsonl. What you type in it stays."
    add("--out", type=Path, required=True, metavar="FILE", help=summary)
    add_schema(parser)
    add("--rows", metavar="FIELD", help="A row for each item of this list.")
    add("--per-page", action="store_true", help="Each page is a record.")
    add("--report", type=page_file, metavar="FILE.html", help="Write a page of what to check.")
    add("--question", default="", metavar="TEXT", help="What else the model should know.")
    add("--shard", type=shard, default=(1, 1), metavar="I/N", help="Only part I of N, from 1.")
    add("--concurrency", type=positive, default=8, metavar="N", help="Files at once. [8]")
    add_settings(parser)


def run(arguments: argparse.Namespace) -> int:
    settings = read_settings(arguments, review=False, review_answer=False)
    schema = read_schema(arguments)
    if schema is None:
        raise InputError("Say what to read, as in --field total --field date, or give --schema.")
    if getattr(arguments, "review", False) or getattr(arguments, "review_answer", False):
        tell("A batch does not pause for --review. Correct its table instead.", "yellow")
    question, _ = check_question(arguments.question, None, has_schema=True)
    layout = TableLayout(schema, arguments.rows, arguments.per_page, settings.min_confidence)
    table = Table(arguments.out, layout, settings)
    with suppress(InputError):  # An engine is missed only if there is something left to ask.
        settings = for_local_engine(settings)
    batch = Batch(question, schema, settings)
    jobs = batch.plan(_places(arguments, settings), table.records())
    try:
        needs_the_model = batch.needs_the_model(jobs)
        with local_engine(settings) if needs_the_model else nullcontext(settings) as connected:
            outcomes = asyncio.run(_extract(batch, jobs, connected, arguments.concurrency))
    except (EndpointError, StoreError, KeyboardInterrupt):
        tell("What is done is saved, and the table is as it was. Run the same command to go on.")
        raise
    path, sheet = table.update(outcomes, is_a_shard=arguments.shard != (1, 1))
    rows = sheet.rows
    summary = _summary(rows, outcomes)
    ours = sum(row.record is not None for row in rows)
    written_to = arguments.out if path == table.path else path
    show(f"Wrote {ours} row{'s' * (ours != 1)} to {written_to}: {summary}")
    for notice in sheet.notices:
        tell(notice, "" if path == table.path else "yellow")
    if others := sum(row.record is None and any(row.cells.values()) for row in rows):
        tell(
            f"Rows that you added, or whose file or item is gone, are kept as they were: {others}."
        )
    if any(ONE_PAGE in outcome.record["warnings"] for outcome in outcomes if outcome.how == "read"):
        tell("Some files gave values from one page only. For a row a page, use --per-page.")
    if arguments.report:
        page = batch_page(path.name, summary, _models(rows), doubts_in(sheet, settings))
        write_whole(arguments.report, page.encode(errors="backslashreplace"))
        tell(f"Wrote {arguments.report}.")
    return int(any(outcome.how == "failed" for outcome in outcomes))


def _places(arguments: argparse.Namespace, settings: Settings) -> list[tuple[Path, int | None]]:
    """The files, or with --per-page their pages."""
    if not any(path.exists() for path in arguments.paths):
        raise InputError(f"There is no file or folder {arguments.paths[0]}.")
    files, others = list_files(arguments.paths, arguments.shard)
    if others:
        kinds = ", ".join(sorted({path.suffix.lower() or "no ending" for path in others})[:8])
        tell(f"Passing over {len(others)} files that are not images or PDFs ({kinds}).", "yellow")
    if not files and arguments.shard == (1, 1):
        raise InputError("There is no image or PDF in those folders.")
    if arguments.per_page:
        return [(file, page) for file in files for page in pages_of(file, settings.pages)]
    return [(file, None) for file in files]


async def _extract(
    batch: Batch, jobs: list[Job], connected: Settings, concurrency: int
) -> list[Extraction]:
    outcomes, counts = [], Counter[str]()
    with counting(len(jobs), "records") as advance:
        async with aclosing(batch.extract(jobs, connected, concurrency)) as stream:
            async for outcome in stream:
                outcomes.append(outcome)
                counts[outcome.how] += 1
                if outcome.error:
                    tell(f"{outcome.record['file']}: {outcome.error}", "yellow")
                advance(", ".join(f"{count} {how}" for how, count in counts.items()))
    return outcomes


def _summary(rows: list[Row], outcomes: list[Extraction]) -> str:
    how = {(one.record["path"], one.record["page"]): one.how for one in outcomes}
    ours = [row for row in rows if row.record]
    places = ((row.record["path"], row.record["page"]) for row in rows if row.record)
    counts = Counter(how.get(place, "reused") for place in places)
    corrected = sum(bool(row.cells["corrected"]) for row in ours)
    to_review = sum(row.cells["needs_review"] is True for row in rows if row.record or row.flags)
    models = f" The model was {' and '.join(_models(rows))}." if _models(rows) else ""
    return (
        f"{to_review} to review, of which {counts['failed']} failed; {counts['read']} read, "
        f"{counts['reused']} reused, {corrected} corrected.{models}"
    )


def _models(rows: list[Row]) -> list[str]:
    return sorted({one["model"] for row in rows if row.record for one in row.record["readings"]})
