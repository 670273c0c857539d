"""Taking in a question's files: reading, checking and keeping them, and listing their pages."""

import hashlib
import math
import re
from dataclasses import dataclass, field
from typing import TypeGuard, cast

from ...concurrency import in_thread
from ...errors import InputError
from ...records import Picture, Source
from ...settings import Settings
from ..documents.pages import Outline, choose_pages
from .sources import ImageSource, file_name, is_file, list_sources, read_source, source_name
from .store import ImageStore

REFERENCE = "sha256:"
CHECKED_AT_ONCE = 8
"""A document with more pages has each one checked when it is first shown."""


@dataclass(frozen=True)
class Added:
    files: list[Source]
    warnings: list[str]
    by_file: list[list[Picture]] = field(default_factory=list)
    """Their `shown_size` is the most that is worth showing at first."""
    unchecked: dict[str, str] = field(default_factory=dict)
    """The names of the long documents, by their digests."""

    @property
    def pictures(self) -> list[Picture]:
        return [picture for own in self.by_file for picture in own]


def reference(digest: str, file: str | None = None) -> str:
    """How a stored file is named as a question's image."""
    return REFERENCE + digest + (f"/{file}" if file else "")


def is_reference(source: object) -> TypeGuard[str]:
    return isinstance(source, str) and source.startswith(REFERENCE)


def digest_of(source: ImageSource, settings: Settings) -> str:
    if is_reference(source):
        return source.removeprefix(REFERENCE).partition("/")[0]
    return hashlib.sha256(read_source(source, settings)).hexdigest()


async def add_images(store: ImageStore, image: object, run_id: str) -> Added:
    """It waits until there is memory to decode them."""
    sources = list_sources(image)
    read = [await in_thread(_outline, store, source) for source in sources]
    files = [file for file, _ in read]
    chosen, warnings = choose_pages(files, store.settings.pages)
    needs = {
        file.source["digest"]: file.memory_for(pages[:CHECKED_AT_ONCE])
        for file, pages in zip(files, chosen, strict=True)
    }
    added = Added([file.source for file in files], warnings)
    async with store.room_for(run_id, needs):
        for source, (file, data), pages in zip(sources, read, chosen, strict=True):
            await in_thread(_keep, store, source, file, data, pages, added)
    return added


def keep_undecoded(store: ImageStore, image: object) -> list[str]:
    """Check only the files' headers and pages, keep their bytes, and return references to them."""
    files = []
    for source in list_sources(image):
        file, data = _outline(store, source, keeps_bytes=True)
        files.append(file)
        if data is not None:
            store.files.write(file.source["digest"], data)
    choose_pages(files, store.settings.pages)
    return [reference(file.source["digest"], file.source.get("file")) for file in files]


def warnings_about(notes: list[tuple[str, Source, list[str]]]) -> list[str]:
    """From each page's file name and notes. A stack's 64 slices would bury every other warning."""
    kinds: dict[tuple[str, str], list[str]] = {}
    for name, source, own in notes:
        page = f", page {source['page']}," if "page" in source else ""
        for note in own:
            kind = name, re.sub(r"-?\d[\d.e+-]*", "", note)
            kinds.setdefault(kind, []).append(f"{name}{page} {note}.")
    return [
        first + f" The like holds for {len(others)} more of its pages." * bool(others)
        for first, *others in kinds.values()
    ]


def _outline(
    store: ImageStore, given: ImageSource, keeps_bytes: bool = False
) -> tuple[Outline, bytes | None]:
    """With the bytes, unless they can be read again after a wait."""
    if is_reference(given):
        digest, _, file = given.removeprefix(REFERENCE).partition("/")
        data, name, kept = store.read(digest), file or "The image", None
    else:
        data, name, file = read_source(given, store.settings), source_name(given), file_name(given)
        digest = hashlib.sha256(data).hexdigest()
        kept = data if keeps_bytes or not is_file(given) else None
    source = Source(digest=digest, file=file[:200]) if file else Source(digest=digest)
    return store.outline(source, data, name), kept


def _keep(
    store: ImageStore,
    given: ImageSource,
    file: Outline,
    data: bytes | None,
    pages: list[Source],
    added: Added,
) -> None:
    digest, notes = file.source["digest"], [(file.name, file.source, list(file.notes))]
    if data is None and not is_reference(given):
        data = read_source(given, store.settings)
        if hashlib.sha256(data).hexdigest() != digest:
            raise InputError(f"{file.name} changed while it was being read.")
    if len(pages) > CHECKED_AT_ONCE:
        added.unchecked[digest] = file.name
    added.by_file.append([])
    for source in pages:
        size = file.sizes[source.get("page", 1) - 1]
        if len(pages) <= CHECKED_AT_ONCE:
            notes.append((file.name, source, store.notes_on(source, data, file.name)))
            size = size if file.pdf_bytes else store.size_of(source, data)
        # A zoom draws a PDF afresh, so its first view needs only half of 300 dpi.
        worth = [math.ceil(side / (2 if file.pdf_bytes else 1)) for side in size]
        added.by_file[-1].append(cast(Picture, {**source, "size": size, "shown_size": worth}))
    added.warnings.extend(warnings_about(notes))
    if data is not None and store.files.read(digest) != data:
        store.files.write(digest, data)
