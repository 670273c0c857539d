"""One schema over many files. Only what the table lacks is read, each file as a stored run."""

import asyncio
import math
from collections import defaultdict, deque
from collections.abc import AsyncGenerator
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Literal

from ..errors import EndpointError, InputError
from ..fields.schema import Schema
from ..own.prompts import load_prompts
from ..records import RunResult
from ..runs.manifest import Manifest, read_manifest
from ..runs.stores import open_store
from ..serving.engines.registry import lasting
from ..settings import OF_A_CALL, Settings
from .files import digest_of
from .record import (
    Record,
    fields_to_read,
    narrowed,
    only,
    shapes_of,
    short_digest,
    unread,
    was_cut_short,
    with_result,
)

WINDOW = 8
"""Records come in order, so this many times as many files may wait behind a slow one."""
FAILURES_IN_A_ROW = 5


@dataclass(frozen=True)
class Job:
    file: Path
    known: Record
    """What the table already has of this very file, under today's question and settings."""
    earlier: Record | None
    """The table's record, whatever has changed since."""


@dataclass(frozen=True)
class Extraction:
    record: Record
    how: Literal["read", "reused", "failed"]
    replaces: Record | None
    error: str | None = None
    is_the_servers_fault: bool = False


class Batch:
    def __init__(self, question: str, schema: Schema, settings: Settings) -> None:
        self.question, self.schema, self.settings = question, schema, settings
        self.shapes = shapes_of(schema)

    def plan(self, places: list[tuple[Path, int | None]], records: list[Record]) -> list[Job]:
        """Each file or page finds its record by its real path, or after a move by content."""
        asked = short_digest(self._identity({}, self.settings))
        blanks = [unread(file, page, asked) for file, page in places]
        digests: dict[str, str] = {}
        for (file, _), blank in zip(places, blanks, strict=True):
            try:
                blank["digest"] = digests.get(blank["path"]) or digest_of(file)
                digests[blank["path"]] = str(blank["digest"])
            except InputError as error:
                blank["error"] = str(error)
        earlier = zip(places, blanks, _earlier_records(blanks, records, digests), strict=True)
        return [Job(file, self._reusable(one, blank), one) for (file, _), blank, one in earlier]

    def _reusable(self, earlier: Record | None, blank: Record) -> Record:
        if not earlier or earlier["value"] is None or was_cut_short(earlier):
            return blank
        if (earlier["digest"], earlier["asked"]) != (blank["digest"], blank["asked"]):
            return blank
        known = narrowed(earlier, self.shapes)
        return (
            {**known, "file": blank["file"], "path": blank["path"]} if known["readings"] else blank
        )

    def needs_the_model(self, jobs: list[Job]) -> bool:
        waiting = (job for job in jobs if self._has_work(job))
        return not all(self._stored_run(job)[1] for job in waiting)

    async def extract(
        self, jobs: list[Job], connected: Settings, concurrency: int
    ) -> AsyncGenerator[Extraction, None]:
        """In the jobs' order. A fault of the server or of the store ends the batch."""
        places, failures = asyncio.Semaphore(concurrency), 0

        async def in_turn(job: Job) -> Extraction:
            nonlocal failures
            async with places:
                outcome = await self._extract(job, connected)
            if outcome.is_the_servers_fault:
                failures += 1
            elif outcome.how == "read":
                failures = 0
            if outcome.is_the_servers_fault and failures >= FAILURES_IN_A_ROW:
                raise EndpointError(
                    f"The server failed {FAILURES_IN_A_ROW} files in a row. {outcome.error}"
                )
            return outcome

        waiting = deque[asyncio.Task[Extraction]]()
        try:
            for job in jobs:
                waiting.append(asyncio.create_task(in_turn(job)))
                if len(waiting) >= WINDOW * concurrency:
                    yield await waiting.popleft()
            while waiting:
                yield await waiting.popleft()
        finally:
            for task in waiting:
                task.cancel()
            await asyncio.gather(*waiting, return_exceptions=True)

    def _has_work(self, job: Job) -> bool:
        return job.known["digest"] is not None and bool(fields_to_read(job.known, self.shapes))

    async def _extract(self, job: Job, connected: Settings) -> Extraction:
        if not self._has_work(job):
            error = job.known["error"]
            return Extraction(job.known, "failed" if error else "reused", job.earlier, error)
        try:
            result, was_stored = await self._result(job, connected)
        except InputError as error:
            return _failed(job, {**job.known, "error": str(error)}, False)
        record = with_result(job.known, result)
        if result.get("partial", result.get("value")) is None:
            statuses = {trace["status"] for trace in result["traces"]}
            return _failed(job, record, statuses == {"failed"})
        if result["reason"]:
            return Extraction(record, "failed", job.earlier, result["reason"])
        return Extraction(record, "reused" if was_stored else "read", job.earlier)

    async def _result(self, job: Job, connected: Settings) -> tuple[RunResult, bool]:
        from ..runs.asking import aask, aresume

        run_id, has_finished = await asyncio.to_thread(self._stored_run, job)
        settings = _on_its_page(connected, job)
        if has_finished:
            return (await aresume(run_id, settings)).to_dict(), True
        asked = (job.file.absolute(), self.question, None, settings)
        return (await aask(*asked, schema=self._schema_for(job), run_id=run_id)).to_dict(), False

    def _schema_for(self, job: Job) -> Schema:
        if not job.known["readings"]:
            return self.schema
        return only(self.schema, fields_to_read(job.known, self.shapes))

    def _identity(self, schema: Schema, settings: Settings) -> list[object]:
        """Another schema, question, model, setting or prompt is another run."""
        chosen = settings.model_dump(
            include=set(settings.stored()) - {*OF_A_CALL, "min_confidence"}, exclude_defaults=True
        )
        identity: list[object] = [self.question, schema, chosen, lasting(settings).model]
        if prompts := load_prompts(settings.prompts).digest:
            identity.append(prompts)
        return identity

    def _stored_run(self, job: Job) -> tuple[str, bool]:
        """The run's id, and whether it has finished. Each new attempt gets an id of its own."""
        identity = self._identity(self._schema_for(job), _on_its_page(self.settings, job))
        first = "extract-" + short_digest([job.known["path"], job.known["digest"], *identity])
        store, run_id, attempts = open_store(self.settings), first, count()
        while (manifest := read_manifest(store, run_id)) and self._is_worth_another_try(manifest):
            run_id = f"{first}x{next(attempts) or ''}"
        return run_id, bool(manifest and manifest["finished"])

    def _is_worth_another_try(self, manifest: Manifest) -> bool:
        had_less_time = manifest.get("cut_at", math.inf) < (self.settings.time_limit or math.inf)
        most_tokens = self.settings.token_limit or math.inf
        had_fewer_tokens = manifest.get("cut_at_tokens", math.inf) < most_tokens
        return (
            had_less_time
            or had_fewer_tokens
            or (manifest["finished"] and manifest["answer"] is None)
        )


def _earlier_records(
    blanks: list[Record], records: list[Record], digests: dict[str, str]
) -> list[Record | None]:
    """A file that has moved takes its record along, even if another now has its old name."""
    by_path = {(one["path"], one["page"]): one for one in records}
    left: dict[tuple[str | None, int | None], list[Record]] = defaultdict(list)
    for one in records:
        if (
            digests.get(one["path"], one["digest"]) != one["digest"]
            or not Path(one["path"]).exists()
        ):
            left[one["digest"], one["page"]].append(one)
    moved: dict[int, Record] = {}
    for at, blank in enumerate(blanks):
        there = by_path.get((blank["path"], blank["page"]))
        is_as_it_was = there and there["digest"] == blank["digest"]
        if not is_as_it_was and (same_content := left[blank["digest"], blank["page"]]):
            moved[at] = same_content.pop(0)
    for record in moved.values():
        by_path.pop((record["path"], record["page"]), None)
    return [
        moved.get(at) or by_path.get((one["path"], one["page"])) for at, one in enumerate(blanks)
    ]


def _on_its_page(settings: Settings, job: Job) -> Settings:
    page = job.known["page"]
    return settings.changed(pages=str(page)) if page else settings


def _failed(job: Job, record: Record, is_the_servers_fault: bool) -> Extraction:
    """What the table has of the same file stays, so a fault never spoils a good row."""
    error, earlier = record["error"], job.earlier
    if earlier and earlier["value"] is not None and earlier["digest"] == record["digest"]:
        record = {**earlier, "file": record["file"], "path": record["path"]}
    return Extraction(record, "failed", earlier, error, is_the_servers_fault)
