"""Which pages a question's files have, and which of them it is about. Only headers are read."""

from dataclasses import dataclass

from ...method.errors import InputError
from ...method.question import MAX_PAGES
from ...method.records import Source
from ...method.settings import page_ranges
from ..images import tiff
from ..images.decode import open_image
from . import pdf

BYTES_PER_PIXEL = 4  # Pillow pads RGB.


@dataclass(frozen=True)
class Outline:
    """A file, before any of it is decoded."""

    source: Source
    name: str
    """What an error calls it."""
    page_bytes: list[int]
    """The memory that each of its pages takes."""
    is_pdf: bool

    @property
    def is_document(self) -> bool:
        return self.is_pdf or len(self.page_bytes) > 1


def outline(source: Source, data: bytes, name: str) -> Outline:
    if pdf.is_pdf(data):
        count = pdf.page_count(data, name)
        return Outline(source, name, [len(data) // count] * count, True)
    sizes = tiff.page_sizes(data, name) if tiff.is_tiff(data) else [open_image(data, name).size]
    return Outline(source, name, [BYTES_PER_PIXEL * w * h for w, h in sizes], False)


def choose_pages(files: list[Outline], pages: str | None) -> tuple[list[list[Source]], list[str]]:
    """Each file's images, and warnings of what was left out."""
    numbers = [_numbers(file, pages) for file in files]
    total, warnings = sum(map(len, numbers)), []
    for file, kept in reversed(list(zip(files, numbers, strict=True))):
        # Only a TIFF gives way, since it has always been accepted at any length.
        if total > MAX_PAGES and len(kept) > 1 and not file.is_pdf and not pages:
            count = max(1, len(kept) - (total - MAX_PAGES))
            warnings.append(
                f"{file.name} has {len(kept)} pages, of which the first {count} are read. "
                "Choose others with --pages."
            )
            total -= len(kept[count:])
            del kept[count:]
    if total > MAX_PAGES:
        raise InputError(
            f"The question has {total:,} pages, and the limit is {MAX_PAGES}. "
            f"Choose some with --pages, such as --pages 1-{MAX_PAGES // len(files)}."
        )
    chosen: list[list[Source]] = [
        [{**file.source, "page": number} for number in kept] if file.is_document else [file.source]
        for file, kept in zip(files, numbers, strict=True)
    ]
    return chosen, warnings


def _numbers(file: Outline, pages: str | None) -> list[int]:
    count = len(file.page_bytes)
    ranges = page_ranges(pages if pages and file.is_document else "1-")
    if (beyond := max(last or first for first, last in ranges)) > count:
        raise InputError(
            f"{file.name} has {count} page{'s' * (count > 1)}, and --pages names {beyond}."
        )
    return sorted({n for first, last in ranges for n in range(first, (last or count) + 1)})
