"""`ttsp extract`."""

import argparse
import asyncio
from collections import Counter
from collections.abc import Callable
from contextlib import aclosing, nullcontext, suppress
from pathlib import Path

from ..method.errors import EndpointError, InputError
from ..method.question import check_question
from ..method.settings import Settings
from ..runs.batch import Batch, Extracted, list_files
from ..runs.table import check_table, needs_review, writing_table
from ..serving.engines.local import for_local_engine, local_engine
from .flags import add_settings, positive, read_settings, shard
from .parser import CommandParser
from .progress import counting
from .schemas import add_schema, read_schema
from .terminal import show, tell


def configure(parser: CommandParser) -> None:
    add = parser.add_argument
    add("paths", nargs="+", type=Path, metavar="FILE_OR_FOLDER", help="Images and PDFs.")
    add("--out", type=Path, required=True, metavar="FILE.csv|.jsonl", help="A row for each file.")
    add_schema(parser)
    add("--question", default="", metavar="TEXT", help="What else the model should know.")
    add("--shard", type=shard, default=(1, 1), metavar="I/N", help="Only part I of N, from 1.")
    add("--concurrency", type=positive, default=8, metavar="N", help="Files at once. [8]")
    add_settings(parser)


def run(arguments: argparse.Namespace) -> int:
    settings, schema = read_settings(arguments, review=False), read_schema(arguments)
    if schema is None:
        raise InputError("Say what to read, as in --field total --field date, or give --schema.")
    question, _ = check_question(arguments.question, None, has_schema=True)
    check_table(arguments.out)
    with suppress(InputError):  # An engine is missed only if there is something left to ask.
        settings = for_local_engine(settings)
    batch = Batch(_files(arguments), question, schema, settings)
    try:
        with (
            writing_table(arguments.out, schema) as write,
            local_engine(settings) if batch.needs_the_model() else nullcontext(settings) as engine,
        ):
            counts = asyncio.run(_extract(batch, engine, arguments.concurrency, write))
    except (EndpointError, KeyboardInterrupt):
        tell("What is done is saved. Run the same command to go on.")
        raise
    rows = f"{len(batch.files)} row{'s' * (len(batch.files) != 1)}"
    show(f"Wrote {rows} to {arguments.out}: {_summary(counts)}.")
    return int(bool(counts["failed"]))


def _files(arguments: argparse.Namespace) -> list[Path]:
    if not any(path.exists() for path in arguments.paths):
        raise InputError(f"There is no file or folder {arguments.paths[0]}.")
    files, others = list_files(arguments.paths, arguments.shard)
    if others:
        kinds = ", ".join(sorted({path.suffix.lower() or "no ending" for path in others})[:8])
        tell(f"Passing over {len(others)} files that are no images or PDFs ({kinds}).", "yellow")
    if not files and arguments.shard == (1, 1):
        raise InputError("There is no image or PDF in those folders.")
    return files


async def _extract(
    batch: Batch, connected: Settings, concurrency: int, write: Callable[[Extracted], None]
) -> Counter[str]:
    counts = Counter[str]()
    with counting(len(batch.files), "files") as advance:
        async with aclosing(batch.extract(connected, concurrency)) as rows:
            async for extracted in rows:
                write(extracted)
                counts.update(failed=bool(extracted.error), doubtful=needs_review(extracted))
                if extracted.error:
                    tell(f"{extracted.file}: {extracted.error}", "yellow")
                advance(_summary(counts))
    return counts


def _summary(counts: Counter[str]) -> str:
    return f"{counts['doubtful']:d} to review, of which {counts['failed']:d} failed"
