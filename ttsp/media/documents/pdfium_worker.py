"""The program in which PDFium runs. It imports nothing of TTSP, so that it starts at once.

It reads pickled requests, each a method's name and the arguments of some calls, and writes a reply
for each call. It ends when its input closes or its parent dies, even in the middle of a page.
"""

import ctypes
import math
import os
import pickle
import queue
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import pypdfium2
import pypdfium2.raw as pdfium

PIXELS_PER_POINT = 300 / 72
"""Boxes on a page are in the pixels that it would have at 300 dpi. It is never drawn that whole."""

CHARACTERS_CHECKED = 5000
MOST_BOOKMARKS, DEEPEST_BOOKMARK = 5000, 4
LEAST_CHARACTERS_TO_TURN, CHARACTERS_FOR_THE_TURN = 40, 200
LONGEST_STAMP = 150
"""So little text beside a picture may be a scanner's, which does not turn with the scan."""
_TEXT_FIELDS = (
    pdfium.FPDF_FORMFIELD_TEXTFIELD,
    pdfium.FPDF_FORMFIELD_COMBOBOX,
    pdfium.FPDF_FORMFIELD_LISTBOX,
)
_TICK_BOXES = (pdfium.FPDF_FORMFIELD_CHECKBOX, pdfium.FPDF_FORMFIELD_RADIOBUTTON)
_XFA_FORMS = (2, 3)
_PAST_LATIN = 0x400
# One Chinese or Japanese character, or a run of others up to a space.
_WORD = re.compile(
    r"[\u3040-\u30ff\u4e00-\u9fff] | [^\s\0-\x1f\u3040-\u30ff\u4e00-\u9fff\ud800-\udfff]+",
    re.VERBOSE,
)


class Document:
    def __init__(self, data: bytes) -> None:
        self._document = pypdfium2.PdfDocument(data)
        self._loaded: tuple[int, Any] | None = None

    def sizes(self) -> list[list[int]]:
        """As a viewer shows the pages: cropped and turned."""
        sizes, size = [], pdfium.FS_SIZEF()
        for index in range(len(self._document)):
            # A page that cannot be measured fails when it is drawn, and only if it is.
            is_sound = pdfium.FPDF_GetPageSizeByIndexF(self._document, index, size)
            sizes.append(_in_pixels((size.width, size.height) if is_sound else (612, 792)))
        return sizes

    def bookmarks(self) -> list[tuple[int, str, int]]:
        """The depth, title and page of each."""
        found: list[tuple[int, str, int]] = []
        with suppress(pypdfium2.PdfiumError, UnicodeError):
            for mark in self._document.get_toc(max_depth=DEEPEST_BOOKMARK):
                if (place := mark.get_dest()) and (index := place.get_index()) is not None:
                    found.append((mark.level, mark.get_title(), index + 1))
                if len(found) == MOST_BOOKMARKS:
                    break
        return found

    def text(self, number: int) -> str:
        """What a viewer shows: with its form's values, and without what the CropBox hides."""
        with suppress(pypdfium2.PdfiumError), closing(self._page(number).get_textpage()) as text:
            page = self._page(number)
            is_cropped = page.get_cropbox() != page.get_mediabox()
            shown = text.get_text_bounded() if is_cropped else text.get_text_range()
            return "\n".join([shown, *(value for value, _ in self._filled_fields(page))])
        return ""

    def turn(self, number: int) -> int | None:
        page = self._page(number)
        with closing(page.get_textpage()) as text:
            count = text.count_chars()
            pictures = page.get_objects([pdfium.FPDF_PAGEOBJ_IMAGE])  # Slow to go through.
            if not count or (count < LONGEST_STAMP and any(pictures)):
                return None
            if count < LEAST_CHARACTERS_TO_TURN:
                return 0
            letters = range(0, count, 1 + count // CHARACTERS_FOR_THE_TURN)
            angles = [
                math.degrees(pdfium.FPDFText_GetCharAngle(text, at))
                for at in letters
                if not pdfium.FPDFText_IsGenerated(text, at)
            ]
        # Both angles are clockwise, so the same number anticlockwise undoes them.
        turns = [round((angle + page.get_rotation()) / 90) % 4 * 90 for angle in angles]
        return next((turn for turn in (90, 180, 270) if turns.count(turn) > 0.7 * len(turns)), 0)

    def _filled_fields(self, page: Any) -> list[tuple[str, tuple[float, ...]]]:
        """The text in its form's widgets, each with its rectangle."""
        fields: list[tuple[str, tuple[float, ...]]] = []
        widgets = [
            pdfium.FPDFPage_GetAnnot(page, at) for at in range(pdfium.FPDFPage_GetAnnotCount(page))
        ]
        if any(pdfium.FPDFAnnot_GetSubtype(one) == pdfium.FPDF_ANNOT_WIDGET for one in widgets):
            with self._form(page) as form:
                fields = [field for widget in widgets if (field := _text_in(widget, form))]
        for widget in widgets:
            pdfium.FPDFPage_CloseAnnot(widget)
        return fields

    def words(self, number: int) -> list[tuple[str, list[int]]]:
        """Its text layer, with boxes as a viewer shows the page."""
        page = self._page(number)
        size, x, y = _in_pixels(page.get_size()), ctypes.c_int(), ctypes.c_int()

        def shown(*point: float) -> tuple[int, int]:
            pdfium.FPDF_PageToDevice(page, 0, 0, *size, 0, *point, x, y)
            return min(max(x.value, 0), size[0]), min(max(y.value, 0), size[1])

        def add(word: str, *boxes: tuple[float, ...]) -> None:
            corners = [shown(*corner) for box in boxes for corner in (box[:2], box[2:])]
            xs, ys = zip(*corners, strict=True)
            if min(xs) < max(xs) and min(ys) < max(ys):  # Otherwise it lies off the page.
                words.append((word, [min(xs), min(ys), max(xs), max(ys)]))

        words: list[tuple[str, list[int]]] = []
        with closing(page.get_textpage()) as text:
            codes = (pdfium.FPDFText_GetUnicode(text, at) for at in range(text.count_chars()))
            characters = "".join(chr(code) if code <= sys.maxunicode else " " for code in codes)
            for word in _WORD.finditer(characters):
                ends = [text.get_charbox(at, loose=True) for at in (word.start(), word.end() - 1)]
                add(word[0], *ends)
        for value, (left, bottom, right, top) in self._filled_fields(page):
            step = (right - left) / len(value)
            for word in _WORD.finditer(value):
                add(word[0], (left + step * word.start(), bottom, left + step * word.end(), top))
        return words

    def flaws(self, number: int) -> tuple[bool, float, bool]:
        """Whether it is an XFA form, the share of it in lost pictures, and if it lacks glyphs."""
        page, is_xfa = self._page(number), self._document.get_formtype() in _XFA_FORMS
        return number == 1 and is_xfa, _share_of_lost_pictures(page), _lacks_glyphs(page)

    def pixels(self, number: int, box: list[int], size: list[int]) -> bytes:
        """Rows of blue, green, red and a spare byte."""
        page = self._page(number)
        scales = [size[axis] / (box[axis + 2] - box[axis]) for axis in (0, 1)]
        # The whole page is laid over the bitmap, which keeps the part that falls on it.
        edges = [-box[0], -box[1], *_in_pixels(page.get_size())]
        placed = [round(edge * scales[at % 2]) for at, edge in enumerate(edges)]
        with closing(pypdfium2.PdfBitmap.new_native(*size, pdfium.FPDFBitmap_BGRx)) as bitmap:
            bitmap.fill_rect((255, 255, 255, 255), 0, 0, *size)
            with self._form(page) as form:
                pdfium.FPDF_RenderPageBitmap(bitmap, page, *placed, 0, pdfium.FPDF_ANNOT)
                pdfium.FPDF_FFLDraw(form, bitmap, page, *placed, 0, pdfium.FPDF_ANNOT)
            return bytes(bitmap.buffer)

    def _page(self, number: int) -> Any:
        """The last one stays loaded, since parsing a drawing takes as long as drawing it."""
        if self._loaded and self._loaded[0] != number:
            self._loaded[1].close()
            self._loaded = None
        self._loaded = self._loaded or (number, self._document[number - 1])
        return self._loaded[1]

    @contextmanager
    def _form(self, page: Any) -> Iterator[Any]:
        """Also where none is declared: merging or splitting a file keeps only the fields."""
        callbacks = pdfium.FPDF_FORMFILLINFO(version=2)
        form = pdfium.FPDFDOC_InitFormFillEnvironment(self._document, callbacks)
        pdfium.FORM_OnAfterLoadPage(page, form)
        try:
            yield form
        finally:
            pdfium.FORM_OnBeforeClosePage(page, form)
            pdfium.FPDFDOC_ExitFormFillEnvironment(form)

    def close(self) -> None:
        self._document.close()


def _text_in(widget: Any, form: Any) -> tuple[str, tuple[float, ...]] | None:
    is_hidden = pdfium.FPDFAnnot_GetFlags(widget) & pdfium.FPDF_ANNOT_FLAG_HIDDEN
    kind, place = pdfium.FPDFAnnot_GetFormFieldType(form, widget), pdfium.FS_RECTF()
    if is_hidden or kind not in (*_TEXT_FIELDS, *_TICK_BOXES):
        return None
    if kind in _TICK_BOXES:
        value = "☒" if pdfium.FPDFAnnot_IsChecked(form, widget) else "☐"
    else:
        length = pdfium.FPDFAnnot_GetFormFieldValue(form, widget, None, 0)
        letters = (ctypes.c_ushort * (length // 2))()
        pdfium.FPDFAnnot_GetFormFieldValue(form, widget, letters, length)
        value = bytes(letters).decode("utf-16-le", "replace").strip("\0 ")
    pdfium.FPDFAnnot_GetRect(widget, place)
    return (value, (place.left, place.bottom, place.right, place.top)) if value else None


def _share_of_lost_pictures(page: Any) -> float:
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
    with closing(page.get_textpage()) as text:
        if not any(_is_past_latin(ord(letter)) for letter in set(text.get_text_range())):
            return False
        for at in range(min(text.count_chars(), CHARACTERS_CHECKED)):
            if _is_past_latin(code := pdfium.FPDFText_GetUnicode(text, at)):
                font = pdfium.FPDFTextObj_GetFont(pdfium.FPDFText_GetTextObject(text, at))
                is_borrowed = pdfium.FPDFFont_GetIsEmbedded(font) == 0
                if is_borrowed and not pdfium.FPDFFont_GetGlyphPath(font, code, 12):
                    return True
    return False


def _is_past_latin(code: int) -> bool:
    return _PAST_LATIN <= code <= sys.maxunicode and chr(code).isalpha()


def _in_pixels(points: tuple[float, float]) -> list[int]:
    return [max(1, round(side * PIXELS_PER_POINT)) for side in points]


def _listen(requests: queue.SimpleQueue[Any]) -> None:
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    os._exit(0)


def _watch_parent(parent: int) -> None:
    """A fork of the parent holds the pipe open, so its end does not always close our input."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(0)


def _reply(work: Callable[..., object], *arguments: object) -> None:
    try:
        reply = "done", work(*arguments)
    except pypdfium2.PdfiumError as error:
        reply = "refused", str(error)
    pickle.dump(reply, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
    sys.stdout.buffer.flush()


def serve() -> None:
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[requests], daemon=True).start()
    threading.Thread(target=_watch_parent, args=[os.getppid()], daemon=True).start()
    with suppress(OSError):  # When Linux runs out of memory, it is to end this process first.
        Path("/proc/self/oom_score_adj").write_text("1000")
    opened: list[Document] = []

    def open_document(data: bytes) -> None:
        while opened:
            opened.pop().close()
        opened.append(Document(data))

    while True:
        name, calls = requests.get()
        for arguments in calls:
            _reply(open_document if name == "open" else getattr(opened[0], name), *arguments)


if __name__ == "__main__":
    serve()
