"""Which pages a question's files have, and which of them it is about. Only headers are read."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import InputError
from ...question import MAX_PAGES
from ...records import Size, Source
from ...settings import page_ranges
from ..images.decode import size_of
from ..images.foreign import naming_other_formats
from ..images.in_place import Pointer
from ..images.tiff import Tiff, is_tiff
from .pdf import Pdf, is_pdf

BYTES_PER_PIXEL = 4  # Pillow pads RGB.


@dataclass(frozen=True)
class Outline:
    """A file, before any of it is decoded."""

    source: Source
    name: str
    """What an error calls it."""
    sizes: list[Size]
    """Of its pages."""
    pdf_bytes: int = 0
    notes: Sequence[str] = ()
    """About the file as a whole."""
    pyramids: Sequence[int] = ()
    """The pages that have one."""

    @property
    def is_document(self) -> bool:
        return bool(self.pdf_bytes) or len(self.sizes) > 1

    def memory_for(self, pages: list[Source]) -> int:
        """A PDF or a pyramid is never held as pixels."""
        numbers = (page.get("page", 1) for page in pages)
        sizes = (self.sizes[number - 1] for number in numbers if number not in self.pyramids)
        return self.pdf_bytes or sum(BYTES_PER_PIXEL * width * height for width, height in sizes)


def open_file(source: Source, data: bytes, name: str) -> Pdf | Tiff | bytes:
    """A format that has no pages is left as its bytes."""
    if is_pdf(data):
        return Pdf(source["digest"], data, name)
    if pointer := Pointer.held_in(data):
        return Tiff(pointer, name)
    with naming_other_formats(data, name):
        return Tiff(data, name) if is_tiff(data) else data


def outline(source: Source, file: Pdf | Tiff | bytes, name: str) -> Outline:
    if isinstance(file, Pdf):
        return Outline(source, name, file.sizes(), len(file.data))
    if isinstance(file, Tiff):
        return Outline(source, name, file.sizes, notes=file.notes, pyramids=file.pyramids)
    with naming_other_formats(file, name):
        return Outline(source, name, [size_of(file, name)])


def choose_pages(files: list[Outline], pages: str | None) -> tuple[list[list[Source]], list[str]]:
    """Each file's images, and warnings of what was left out."""
    numbers = [page_numbers(file, pages) for file in files]
    total, warnings = sum(map(len, numbers)), []
    for file, kept in reversed(list(zip(files, numbers, strict=True))):
        # Only a TIFF gives way, since it has always been accepted at any length.
        if total > MAX_PAGES and len(kept) > 1 and not file.pdf_bytes and not pages:
            count = max(1, len(kept) - (total - MAX_PAGES))
            warnings.append(
                f"{file.name} has {len(kept):,} pages, of which the first {count:,} are read. "
                "Choose others with --pages."
            )
            total -= len(kept[count:])
            del kept[count:]
    if total > MAX_PAGES:
        raise InputError(
            f"The question has {total:,} pages, and the limit is {MAX_PAGES:,}. "
            f"Choose some with --pages, such as --pages 1-{MAX_PAGES // len(files)}."
        )
    chosen: list[list[Source]] = [
        [{**file.source, "page": number} for number in kept] if file.is_document else [file.source]
        for file, kept in zip(files, numbers, strict=True)
    ]
    return chosen, warnings


def page_numbers(file: Outline, pages: str | None) -> list[int]:
    count = len(file.sizes)
    ranges = page_ranges(pages if pages and file.is_document else "1-")
    if (beyond := max(last or first for first, last in ranges)) > count:
        raise InputError(
            f"{file.name} has {count} page{'s' * (count > 1)}, and --pages names {beyond}."
        )
    return sorted({n for first, last in ranges for n in range(first, (last or count) + 1)})
