"""Which pages a trace is shown before it calls any tool, when not all can be read at once."""

import re
from collections.abc import Sequence
from itertools import chain

from ...boxes import VisionProfile, shown_size
from ...question import MAX_SHOWN
from ...records import Picture, ShownBecause
from .contents import Contents

READABLE_AREA = 768 * 32**2
"""A letter page at 92 dpi, where type of 9 points is 11 pixels high."""
CAPTION_TOKENS = 24
MOST_NAMED_PAGES = 4

# page 12, slides 3-5 or 第12页
_NAMED_PAGES = re.compile(
    r"""
    (?: \b (?: pages? | slides? | pp?\. ) [ ]? | 第 (?= \d+ [页頁] ) )
    (?P<first> \d{1,4} ) (?: [ ]? (?: [-–] | to | and ) [ ]? (?P<last> \d{1,4} ) )?
    """,
    re.VERBOSE | re.IGNORECASE,
)
# "Round your answer to two places.", after a question, has no words to look for.
_ON_THE_ANSWERS_FORM = re.compile(
    r"""
    (?<= [?.] ) \s* (?: please [ ] )?
    (?: (?: answer | reply ) [ ] (?: in | with | as | using | only )
      | (?: round | write | give | format ) [ ] (?: your | the ) [ ] answer [ ]
        (?! to [ ] (?: the | this ) \b ) )
    [^.?:\n]*+ (?! [?:] )
    """,
    re.VERBOSE | re.IGNORECASE,
)
_NAMES_THE_COVER = re.compile(r"(?i)\b(?:the cover|(?:cover|title|front|first) (?:page|slide))\b")
_NAMES_THE_END = re.compile(r"(?i)\b(?:last|final) (?:page|slide)\b")


def choose_first_look(
    pictures: Sequence[Picture],
    contents: Contents,
    query: str,
    vision: VisionProfile,
    tokens: int,
    view_tokens: int | None,
) -> dict[int, ShownBecause]:
    """The images to show in so many `tokens`, in their own order, each with the reason."""
    pages = [image for image, picture in enumerate(pictures) if "page" in picture]
    readable = min(READABLE_AREA, vision.area_within(view_tokens))

    def cost(image: int, area: int) -> int:
        size = shown_size(pictures[image]["shown_size"], vision, vision.min_image_area, area)
        return vision.tokens(size) + CAPTION_TOKENS

    images = range(len(pictures))
    if len(pictures) <= MAX_SHOWN and sum(cost(image, readable) for image in images) <= tokens:
        return dict.fromkeys(images, "all fit")
    is_scan = len(contents.with_text - contents.stamped()) < len(pages) / 2
    ranked = by_promise(pictures, contents, query, "scan" if is_scan else "opening")
    if is_scan:  # Its few matches are readable, in up to half of the room.
        room = tokens // 2
        for image in (image for image, why in ranked.items() if why in ("named", "match")):
            room -= cost(image, readable)
            ranked[image] = ranked[image] if room >= 0 else "scan"

    def price(image: int) -> int:
        small = min(readable, vision.min_image_area)
        return cost(image, small if ranked[image] == "scan" else readable)

    best_of_file = {pictures[image]["digest"]: image for image in reversed(ranked)}
    chosen = {image for image in images if "page" not in pictures[image]}
    chosen |= set(best_of_file.values())
    tokens -= sum(map(price, chosen))
    for image in (image for image in ranked if image not in chosen):
        tokens -= price(image)
        if tokens < 0 or len(chosen) >= MAX_SHOWN:
            break
        chosen.add(image)
    return {image: ranked[image] for image in sorted(chosen)}


def is_too_small(picture: Picture) -> bool:
    width, height = picture["shown_size"]
    return 2 * width * height < min(READABLE_AREA, picture["size"][0] * picture["size"][1] // 4)


def by_promise(
    pictures: Sequence[Picture], contents: Contents, query: str, otherwise: ShownBecause
) -> dict[int, ShownBecause]:
    """Every image, the likeliest first."""
    ranked: dict[int, ShownBecause] = dict.fromkeys(_named(pictures, contents, query), "named")
    for image in contents.index.ranked(_ON_THE_ANSWERS_FORM.sub("", query)):
        ranked.setdefault(image, "match")
    for image, picture in enumerate(pictures):
        ranked[image] = ranked.get(image, otherwise) if "page" in picture else "all fit"
    return ranked


def _named(pictures: Sequence[Picture], contents: Contents, query: str) -> list[int]:
    """A number may be the page's place in the file, or the one that is printed on it."""
    spans = [(int(m["first"]), int(m["last"] or m["first"])) for m in _NAMED_PAGES.finditer(query)]
    ends = chain.from_iterable([a, b, *range(a, b)[:MOST_NAMED_PAGES]] for a, b in spans)
    numbers = list(dict.fromkeys(ends))[:MOST_NAMED_PAGES]
    lags = contents.pages_before_the_first() if numbers else {}
    named = [
        image
        for image, picture in enumerate(pictures)
        if (page := picture.get("page"))
        and (page in numbers or page - lags.get(picture["digest"], 0) in numbers)
    ]
    named += [0] if _NAMES_THE_COVER.search(query) else []
    return named + ([len(pictures) - 1] if _NAMES_THE_END.search(query) else [])
