"""PDF: its pages' sizes and words, and any part of a page drawn from its vectors at any size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from PIL import Image

from ...concurrency import side_by_side
from ...errors import InputError
from ...machine import cores
from ...records import Box, Size
from .lines import Word
from .workers import PastLimit, WorkerRefused, pool

PAGES_WORTH_A_WORKER = 100


class Heading(NamedTuple):
    depth: int
    title: str
    page: int


def is_pdf(data: bytes) -> bool:
    """Viewers allow a few lines before the mark. An image may hold it in its metadata."""
    before, mark, _ = data[:1024].partition(b"%PDF-")
    return bool(mark) and b"\0" not in before


@dataclass(frozen=True)
class Pdf:
    """Its methods wait for a worker process, so keep them off the event loop."""

    digest: str
    data: bytes = field(repr=False)
    name: str

    def sizes(self) -> list[Size]:
        return list(self._call("sizes"))

    def bookmarks(self) -> list[Heading]:
        return [Heading(*bookmark) for bookmark in self._call("bookmarks")]

    def texts(self, numbers: Sequence[int]) -> list[str]:
        share = max(PAGES_WORTH_A_WORKER, math.ceil(len(numbers) / cores()))
        calls = [(number,) for number in numbers]
        parts = [calls[start : start + share] for start in range(0, len(calls), share)]
        return list(chain.from_iterable(side_by_side(partial(self._calls, "text"), parts)))

    def words(self, number: int) -> list[Word]:
        return [Word(*word) for word in self._call("words", number)]

    def turn_of(self, number: int) -> int | None:
        """The degrees anticlockwise that make its text upright. None if it has too little text."""
        turn: int | None = self._call("turn", number)
        return turn

    def notes_on(self, number: int) -> list[str]:
        """What will be missing from a page. PDFium leaves it out without a word."""
        is_xfa, lost_share, lacks_glyphs = self._call("flaws", number)
        if lost_share > 0.5:
            raise InputError(
                f"{self.name} is a damaged PDF: the scan on page {number} cannot be read."
            )
        notes = {
            "is an XFA form, whose fields may be missing. Print it to a plain PDF": is_xfa,
            "has a damaged picture, which is left out": lost_share > 0,
            "has text in a font that neither it nor this machine holds, which is left out. "
            "Install a font for its script, such as Noto": lacks_glyphs,
        }
        return [note for note, applies in notes.items() if applies]

    def draw(self, number: int, box: Box, size: Size) -> Image.Image:
        pixels = self._call("pixels", number, box, size)
        return Image.frombytes("RGB", (size[0], size[1]), pixels, "raw", "BGRX")

    def _call(self, method: str, *arguments: object) -> Any:
        return self._calls(method, [arguments])[0]

    def _calls(self, method: str, calls: list[tuple[Any, ...]]) -> list[Any]:
        """A call about a page has the page's number as its first argument."""
        pages, replies = [call[0] if call else None for call in calls], list[Any]()
        try:
            with pool().worker_for(self.digest, pages[-1]) as worker:
                worker.open(self.digest, self.data)
                worker.send(method, calls)
                while len(replies) < len(calls):
                    replies.append(worker.receive())
        except PastLimit as limit:
            if (page := pages[len(replies)]) is None:
                raise InputError(f"{self.name} {limit}.") from None
            raise InputError(
                f"{self.name}, page {page}, {limit}. Leave it out with --pages, or export it as "
                "an image."
            ) from None
        except WorkerRefused as error:
            if "password" in str(error).lower() or "security" in str(error).lower():
                raise InputError(
                    f"{self.name} is encrypted. Save a copy without its password."
                ) from None
            raise InputError(f"{self.name} is a truncated or damaged PDF: {error}") from None
        return replies
