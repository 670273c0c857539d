"""PDF: its pages' sizes, and any part of a page drawn from its vectors at any size."""

import ctypes
import math
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from PIL import Image

from ...method.boxes import enclosing
from ...method.errors import InputError
from ...method.fields.printed import Word
from ...method.records import Box, Size

PIXELS_PER_POINT = 300 / 72
"""Boxes on a page are in the pixels that it would have at 300 dpi. It is never drawn that whole."""

CHARACTERS_CHECKED = 5000
_XFA_FORMS = (2, 3)
_PAST_LATIN = 0x400
# One Chinese or Japanese character, or a run of others up to a space.
_WORD = re.compile(
    r"[\u3040-\u30ff\u4e00-\u9fff] | [^\s\0-\x1f\u3040-\u30ff\u4e00-\u9fff\ud800-\udfff]+",
    re.VERBOSE,
)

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


def notes_on(data: bytes, name: str, number: int) -> list[str]:
    """What will be missing from a page. PDFium leaves it out without a word."""
    with _document(data, name) as document, closing(document[number - 1]) as page:
        is_xfa = number == 1 and document.get_formtype() in _XFA_FORMS
        lost = _share_of_lost_pictures(page)
        if lost > 0.5:
            raise InputError(f"{name} is a damaged PDF: the scan on page {number} cannot be read.")
        notes = {
            "is an XFA form, whose fields may be missing. Print it to a plain PDF": is_xfa,
            "has a damaged picture, which is left out": lost > 0,
            "has text in a font that neither it nor this machine holds, which is left out. "
            "Install a font for its script, such as Noto": _lacks_glyphs(page),
        }
    return [note for note, applies in notes.items() if applies]


def page_words(data: bytes, name: str, number: int) -> list[Word]:
    """Its text layer, with boxes as a viewer shows the page."""
    import pypdfium2.raw as pdfium

    with (
        _document(data, name) as document,
        closing(document[number - 1]) as page,
        closing(page.get_textpage()) as text,
    ):
        size, x, y = _in_pixels(page.get_size()), ctypes.c_int(), ctypes.c_int()

        def shown(*point: float) -> tuple[int, int]:
            pdfium.FPDF_PageToDevice(page, 0, 0, *size, 0, *point, x, y)
            return min(max(x.value, 0), size[0]), min(max(y.value, 0), size[1])

        codes = (pdfium.FPDFText_GetUnicode(text, at) for at in range(text.count_chars()))
        characters = "".join(chr(code) if code <= sys.maxunicode else " " for code in codes)
        words = []
        for word in _WORD.finditer(characters):
            ends = [text.get_charbox(at, loose=True) for at in (word.start(), word.end() - 1)]
            corners = [shown(*corner) for box in ends for corner in (box[:2], box[2:])]
            box = enclosing([corner * 2 for corner in corners])
            if box[0] < box[2] and box[1] < box[3]:  # Otherwise it lies off the page.
                words.append(Word(word[0], box))
        return words


def draw(data: bytes, name: str, number: int, box: Box, size: Size) -> Image.Image:
    import pypdfium2
    import pypdfium2.raw as pdfium

    with (
        _document(data, name) as document,
        closing(document[number - 1]) as page,
        closing(pypdfium2.PdfBitmap.new_native(*size, pdfium.FPDFBitmap_BGRx)) as bitmap,
    ):
        scales = [size[axis] / (box[axis + 2] - box[axis]) for axis in (0, 1)]
        # The whole page is laid over the bitmap, which keeps the part that falls on it.
        edges = [-box[0], -box[1], *_in_pixels(page.get_size())]
        placed = [round(edge * scales[at % 2]) for at, edge in enumerate(edges)]
        bitmap.fill_rect((255, 255, 255, 255), 0, 0, *size)
        with _form(document, page) as form:
            pdfium.FPDF_RenderPageBitmap(bitmap, page, *placed, 0, pdfium.FPDF_ANNOT)
            pdfium.FPDF_FFLDraw(form, bitmap, page, *placed, 0, pdfium.FPDF_ANNOT)
        drawn: Image.Image = bitmap.to_pil().convert("RGB")
        return drawn


@contextmanager
def _form(document: Any, page: Any) -> Iterator[Any]:
    """Also where none is declared: merging or splitting a file keeps only the fields."""
    import pypdfium2.raw as pdfium

    callbacks = pdfium.FPDF_FORMFILLINFO(version=2)
    form = pdfium.FPDFDOC_InitFormFillEnvironment(document, callbacks)
    pdfium.FORM_OnAfterLoadPage(page, form)
    try:
        yield form
    finally:
        pdfium.FORM_OnBeforeClosePage(page, form)
        pdfium.FPDFDOC_ExitFormFillEnvironment(form)


def _share_of_lost_pictures(page: Any) -> float:
    import pypdfium2.raw as pdfium

    area = 0.0
    for picture in page.get_objects([pdfium.FPDF_PAGEOBJ_IMAGE]):
        if picture.get_metadata().bits_per_pixel:
            continue
        if bitmap := pdfium.FPDFImageObj_GetBitmap(picture):
            pdfium.FPDFBitmap_Destroy(bitmap)
        else:
            left, bottom, right, top = picture.get_bounds()
            area += (right - left) * (top - bottom)
    return float(area / max(1, math.prod(page.get_size())))


def _lacks_glyphs(page: Any) -> bool:
    """PDFium has Latin fonts of its own to fall back on, but none for other scripts."""
    import pypdfium2.raw as pdfium

    with closing(page.get_textpage()) as text:
        for at in range(min(text.count_chars(), CHARACTERS_CHECKED)):
            code = pdfium.FPDFText_GetUnicode(text, at)
            if _PAST_LATIN <= code <= sys.maxunicode and chr(code).isalpha():
                font = pdfium.FPDFTextObj_GetFont(pdfium.FPDFText_GetTextObject(text, at))
                is_borrowed = pdfium.FPDFFont_GetIsEmbedded(font) == 0
                if is_borrowed and not pdfium.FPDFFont_GetGlyphPath(font, code, 12):
                    return True
    return False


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
