"""Finding a batch's files, and the pages that are records of their own."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..errors import InputError
from ..media.documents.pages import open_file, outline, page_numbers
from ..media.images.decode import SUFFIXES
from ..media.images.sources import check_length
from ..records import Source


def list_files(given: Sequence[Path], shard: tuple[int, int]) -> tuple[list[Path], list[Path]]:
    """This shard's files, and those in the folders that are no images or PDFs."""
    chosen: dict[str, Path] = {}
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
                chosen.setdefault(os.path.realpath(path), path)
    return list(chosen.values()), passed_over


def _files_below(root: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}.")

    visited = set()
    for folder, folders, names in os.walk(root, onerror=refuse, followlinks=True):
        if (real := Path(folder).resolve()) in visited:  # A link may lead in a circle.
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from (Path(folder, name) for name in sorted(names) if not name.startswith("."))


def digest_of(file: Path) -> str:
    try:
        if not file.is_file():
            raise InputError(f"{file} is not a file.")
        check_length(file.stat().st_size, file)
        with file.open("rb") as content:
            return hashlib.file_digest(content, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}.") from None


def pages_of(file: Path, chosen: str | None) -> list[int]:
    """A file that cannot be opened counts as one page, whose row then says what is wrong."""
    try:
        source = Source(digest=digest_of(file))
        document = outline(source, open_file(source, file.read_bytes(), file.name), file.name)
    except InputError:
        return [1]
    return page_numbers(document, chosen)
