"""Shortening, numbering and decoding plain text."""

import codecs
from collections.abc import Iterable
from itertools import groupby


def excerpt(text: str, length: int) -> str:
    """On one line, and no longer than `length`."""
    line = " ".join(text.split())
    return line if len(line) <= length else line[: length - 3] + "..."


def as_ranges(numbers: Iterable[int]) -> str:
    """As `--pages` takes them: 1,4-6."""
    runs = groupby(enumerate(sorted(set(numbers))), key=lambda one: one[1] - one[0])
    spans = [[number for _, number in run] for _, run in runs]
    return ",".join(f"{span[0]}-{span[-1]}" if span[1:] else str(span[0]) for span in spans)


_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def evident_encoding(data: bytes) -> str | None:
    """The encoding that a file's first bytes show. UTF-8 and code pages may leave no mark."""
    head = data[:64]
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if marked or head.count(0) <= len(head) / 4:
        return marked
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def decode_text(data: bytes, otherwise: str = "utf-8") -> str:
    """A text file as any editor saves it, without its marks. Raises UnicodeError."""
    return data.decode(evident_encoding(data) or otherwise).lstrip("\ufeff").rstrip("\x1a")


def counted(number: int, noun: str) -> str:
    """As in "1 trace" and "8 traces"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def storable(text: str) -> str:
    """Without the lone surrogates that JSON allows, and that no checkpoint can hold."""
    return text.encode(errors="replace").decode()
