"""One schema over many files. Each file is a stored run, so nothing is ever done twice."""

import asyncio
import hashlib
import json
import math
import os
from collections import deque
from collections.abc import AsyncGenerator, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..method.errors import EndpointError, InputError, StoreError, TTSPError
from ..method.fields.schema import Schema
from ..method.records import RunResult
from ..method.settings import Settings
from ..prompts.folder import load_prompts
from ..serving.engines.registry import lasting
from ..tools.images.decode import SUFFIXES
from .manifest import read_manifest
from .stores import open_store

WINDOW = 8
"""Rows are written in order, so this many times as many files may wait behind a slow one."""


@dataclass(frozen=True)
class Extracted:
    file: Path
    run_id: str | None = None
    result: RunResult | None = None
    error: str | None = None


def list_files(given: Sequence[Path], shard: tuple[int, int]) -> tuple[list[Path], list[Path]]:
    """This shard's files, and those in the folders that are no images or PDFs."""
    chosen: dict[Path, None] = {}
    passed_over = []
    for root in given:
        for path in _files_below(root) if root.is_dir() else [root]:
            if path != root and path.suffix.lower() not in SUFFIXES:
                passed_over.append(path)
                continue
            # By its name, so that a new file moves no other to another machine.
            name = path.name if path == root else path.relative_to(root).as_posix()
            number = int.from_bytes(hashlib.sha256(os.fsencode(name)).digest()[:4])
            if number % shard[1] == shard[0] - 1:
                chosen[path] = None
    return list(chosen), passed_over


def _files_below(root: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}.")

    for folder, folders, names in os.walk(root, onerror=refuse):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from (Path(folder, name) for name in sorted(names) if not name.startswith("."))


@dataclass(frozen=True)
class Batch:
    files: list[Path]
    question: str
    schema: Schema
    settings: Settings

    def needs_the_model(self) -> bool:
        return not all(map(self._is_done, self.files))

    async def extract(
        self, connected: Settings, concurrency: int
    ) -> AsyncGenerator[Extracted, None]:
        """In the files' order. An outage ends it, and any other failure is its own file's."""
        places, waiting = asyncio.Semaphore(concurrency), deque[asyncio.Task[Extracted]]()

        async def in_turn(file: Path) -> Extracted:
            async with places:
                return await self._extract(file, connected)

        try:
            for file in self.files:
                waiting.append(asyncio.create_task(in_turn(file)))
                if len(waiting) >= WINDOW * concurrency:
                    yield await waiting.popleft()
            while waiting:
                yield await waiting.popleft()
        finally:
            for task in waiting:
                task.cancel()
            await asyncio.gather(*waiting, return_exceptions=True)

    async def _extract(self, file: Path, connected: Settings) -> Extracted:
        from .asking import aask, aresume

        try:
            run_id = await asyncio.to_thread(self._run_id, file)
            if await asyncio.to_thread(self._has_finished, run_id):
                result = await aresume(run_id, connected)
            else:
                asked = (file.absolute(), self.question, None, connected)
                result = await aask(*asked, schema=self.schema, run_id=run_id)
        except EndpointError:
            raise
        except TTSPError as error:
            return Extracted(file, error=str(error))
        return Extracted(file, run_id, result.to_dict(), result.reason)

    def _run_id(self, file: Path) -> str:
        """Another file, schema, question, model or setting is another run."""
        try:
            if not file.is_file():
                raise InputError(f"{file} is not a file.")
            with file.open("rb") as content:
                digest = hashlib.file_digest(content, "sha256").hexdigest()
        except OSError as error:
            raise InputError(f"{file} cannot be read: {error.strerror}.") from None
        chosen = self.settings.model_dump(
            include=set(self.settings.stored()) - {"time_limit"}, exclude_defaults=True
        )
        asked = [self.question, self.schema, chosen, lasting(self.settings).model]
        asked += [digest for digest in [load_prompts(self.settings.prompts).digest] if digest]
        identity = json.dumps([str(file.resolve()), digest, *asked], sort_keys=True)
        run_id = f"extract-{hashlib.sha256(identity.encode()).hexdigest()[:20]}"
        while self._had_less_time(run_id):
            run_id += "x"
        return run_id

    def _had_less_time(self, run_id: str) -> bool:
        """A time limit cut it short, and today's is longer."""
        manifest = read_manifest(open_store(self.settings), run_id)
        cut_at = manifest.get("cut_at") if manifest else None
        return cut_at is not None and cut_at < (self.settings.time_limit or math.inf)

    def _has_finished(self, run_id: str) -> bool:
        manifest = read_manifest(open_store(self.settings), run_id)
        return bool(manifest and manifest["finished"])

    def _is_done(self, file: Path) -> bool:
        try:
            return self._has_finished(self._run_id(file))
        except (InputError, StoreError):
            return True  # It gets a row with its error.
