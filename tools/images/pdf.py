"""PDF: its pages' sizes, and any part of a page drawn from its vectors at any size."""

import logging
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from PIL import Image

from ...method.errors import InputError
from ...method.records import Box, Size

PIXELS_PER_POINT = 300 / 72
"""Boxes on a page are in the pixels that it would have at 300 dpi. It is never drawn that whole."""

_XFA_FORMS = (2, 3)

# It advises on building PDFium with XFA, of which the result warns in our own words.
logging.getLogger("pypdfium2").addHandler(logging.NullHandler())

_pdfium_lock = threading.Lock()  # PDFium is not thread-safe, even across documents.


def is_pdf(data: bytes) -> bool:
    """Viewers allow a few lines before the mark. An image may hold it in its metadata."""
    before, mark, _ = data[:1024].partition(b"%PDF-")
    return bool(mark) and b"\0" not in before


def page_count(data: bytes, name: str) -> int:
    with _document(data, name) as document:
        return len(document)


def page_size(data: bytes, name: str, number: int) -> Size:
    """As a viewer shows it: cropped and turned."""
    with _document(data, name) as document:
        return _in_pixels(document.get_page_size(number - 1))


def notes_on(data: bytes, name: str) -> list[str]:
    with _document(data, name) as document:
        is_xfa = document.get_formtype() in _XFA_FORMS
    return ["is an XFA form, whose fields may be missing. Print it to a plain PDF"] * is_xfa


def draw(data: bytes, name: str, number: int, box: Box, size: Size) -> Image.Image:
    import pypdfium2
    import pypdfium2.raw as pdfium

    with _document(data, name) as document:
        document.init_forms()
        with (
            closing(document[number - 1]) as page,
            closing(pypdfium2.PdfBitmap.new_native(*size, pdfium.FPDFBitmap_BGRx)) as bitmap,
        ):
            scales = [size[axis] / (box[axis + 2] - box[axis]) for axis in (0, 1)]
            # The whole page is laid over the bitmap, which keeps the part that falls on it.
            edges = [-box[0], -box[1], *_in_pixels(page.get_size())]
            placed = [round(edge * scales[at % 2]) for at, edge in enumerate(edges)]
            bitmap.fill_rect((255, 255, 255, 255), 0, 0, *size)
            pdfium.FPDF_RenderPageBitmap(bitmap, page, *placed, 0, pdfium.FPDF_ANNOT)
            if document.formenv:
                pdfium.FPDF_RemoveFormFieldHighlight(document.formenv)
                pdfium.FPDF_FFLDraw(document.formenv, bitmap, page, *placed, 0, pdfium.FPDF_ANNOT)
            drawn: Image.Image = bitmap.to_pil().convert("RGB")
            return drawn


def _in_pixels(points: tuple[float, float]) -> Size:
    return [max(1, round(side * PIXELS_PER_POINT)) for side in points]


@contextmanager
def _document(data: bytes, name: str) -> Iterator[Any]:
    import pypdfium2

    try:
        with _pdfium_lock, closing(pypdfium2.PdfDocument(data)) as document:
            yield document
    except pypdfium2.PdfiumError as error:
        if "password" in str(error).lower() or "security" in str(error).lower():
            raise InputError(f"{name} is encrypted. Save a copy without its password.") from None
        raise InputError(f"{name} is a truncated or damaged PDF: {error}") from None
