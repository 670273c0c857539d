"""A long document's outline as text, within a budget of tokens."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from ..media.documents.contents import LONGEST_TITLE, Contents
from ..media.documents.pdf import Heading
from ..media.images.store import ImageStore
from ..prompts.render import render
from ..prompts.tokens import text_tokens
from ..records import Picture
from ..text import as_ranges, excerpt

MOST_OUTLINE_TOKENS = 1500


def outline_of(pictures: Sequence[Picture], store: ImageStore, tokens: int) -> str:
    """A file's bookmarks, or else the first line of its pages."""
    contents, numbered = store.contents(pictures), enumerate(pictures)
    files = [dict(own) for _, own in groupby(numbered, key=lambda one: one[1]["digest"])]
    documents = [file for file in files if all("page" in picture for picture in file.values())]
    described = [_described(file, contents, store, tokens // len(documents)) for file in documents]
    return render("outline", files=described)


def _described(
    file: dict[int, Picture], contents: Contents, store: ImageStore, tokens: int
) -> dict[str, Any]:
    first, pages = file[min(file)], {picture["page"] for picture in file.values()}
    pdf = store.pdf_of(first)
    headings = [heading for heading in (pdf.bookmarks() if pdf else []) if heading.page in pages]
    if len(headings) < 3:
        titles = contents.titles()
        headings = [Heading(0, titles[at], file[at]["page"]) for at in file if at in titles]
    blind = [picture["page"] for at, picture in file.items() if at not in contents.with_text]
    return {
        "name": first.get("name"),
        "pages": as_ranges(pages),
        "images": as_ranges(file),
        "lag": contents.pages_before_the_first().get(first["digest"]),
        "without_text": excerpt(as_ranges(blind), 100) if contents.with_text else "",
        "headings": _thinned(headings, tokens),
    }


def _thinned(headings: list[Heading], tokens: int) -> list[tuple[int, str]]:
    """The deepest level goes first, and then all but every so many."""
    while True:
        lines = [(heading.page, excerpt(heading.title, LONGEST_TITLE)) for heading in headings]
        cost = text_tokens("".join(f'{page}: "{title}"\n' for page, title in lines))
        if cost <= tokens or not lines:
            return lines
        deepest = max(heading.depth for heading in headings)
        higher = [heading for heading in headings if heading.depth < deepest]
        step = max(2, math.ceil(cost / max(1, tokens)))
        headings = higher if len(higher) >= 3 else headings[: len(headings) // step * step : step]
