"""Looking for the traces' values in the page's own words. It never changes a value."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ..answers.intent import intent_of
from ..answers.likeness import words_of
from ..answers.nested import Field
from ..answers.options import options_of
from ..boxes import area_of, contains_centre, enclosing
from ..lookups import Place, extent_of, places_seen, shown_images
from ..media.documents import ocr
from ..media.documents.printed import Found, Printed
from ..media.images.store import ImageStore
from ..records import Entry, Run, Trace
from .ledger import Sighting
from .shapes import choices_at
from .verdicts import Cell, Match, is_common, judge, names

MOST_CROPS = 12
"""OCR takes about a second for each."""
CLOSE_ZOOM = 1 / 16
"""A zoom on at most this share of its page points at a field."""
LONGEST_CODE = 24
# seal_colour or itemCount: what is judged by eye, and so cannot be checked against words.
_JUDGED = re.compile(
    r"""
    \b (?: colou?r | count | how[ ]many | number[ ]of | num[ ]\w+s | shape | summary | sentiment
         | language | category | kind ) s? \b
    """,
    re.VERBOSE | re.IGNORECASE,
)
_WORD_BREAK = re.compile(r"_|(?<=[a-z])(?=[A-Z])")


@dataclass(frozen=True)
class Reader:
    """Its methods read pages and crops, so keep them off the event loop."""

    run: Run
    store: ImageStore

    def sightings(self, fields: list[Field], traces: list[Trace]) -> dict[str, Sighting]:
        """`traces` are those that voted."""
        places = places_seen(traces)
        kept = [field for field in fields if field.is_kept]
        own = {name: _labelled(places, name) for name in set(map(_spoken, kept))}
        cells = [self._cell(field, own[_spoken(field)], places) for field in kept]
        judge(cells)
        return {c.field.name: self._sighting(c, own[_spoken(c.field)], places) for c in cells}

    def checked(self, entry: Entry, answer: str) -> Entry:
        """A piece of a short answer's evidence, with whether the answer is printed there."""
        question, box, intent = self.run["question"], entry["box"], intent_of(self.run)
        is_printed = "wording" in intent or any(map(str.isdigit, answer))
        is_judged = "count" in intent or _JUDGED.search(question) or options_of(self.run)
        if box is None or is_judged or not is_printed:
            return {**entry, "verified": None}
        place = Place(entry["image"], box, [], [])
        found = [match.found for match in self._matches(answer, [place], only_there=True)]
        if found:
            points_at_it = not is_common(answer) or self._is_close(place)
            return {**entry, "verified": (points_at_it and any(f.is_sure for f in found)) or None}
        return {**entry, "verified": False if self._says_otherwise(answer, [place]) else None}

    def _cell(self, field: Field, own: list[Place], places: list[Place]) -> Cell:
        def is_labelled(match: Match) -> bool:
            close = (place for place in own if self._is_close(place))
            return names(match, _spoken(field)) or any(_is_in(match, place) for place in close)

        value, looked = field.winner.value, _first(own, places)
        if not _is_printable(value) or (
            _JUDGED.search(_spoken(field)) and not isinstance(value, str)
        ):
            return Cell(field, [], is_labelled)
        offered = choices_at(self.run.get("answer_schema", {}), field.name)
        others = [*(choice.value for choice in field.choices[1:]), *offered]
        matches = self._matches(value, looked)
        # Where the value itself is found, its rivals matter only among the same words.
        pages = {(match.image, match.page) for match in matches}
        rivals = [
            match
            for other in others
            if other != value
            and _is_printable(other)
            and not (is_common(other) and not is_common(value))
            for match in (_among(pages, other) if pages else self._matches(other, looked))
        ]
        return Cell(field, matches, is_labelled, rivals=rivals)

    def _sighting(self, cell: Cell, own: list[Place], places: list[Place]) -> Sighting:
        if cell.place:
            return Sighting(cell.place.image, cell.place.found.box, cell.verified)
        value, looked = cell.value, _first(own, places)
        image, box = (looked[0].image, looked[0].box) if looked else (None, None)
        if near := next(iter(cell.rivals if not cell.matches else []), cell.line):
            image, box = near.image, near.found.box
        if not _is_printable(value):
            return Sighting(image, box) if own or value is not None else Sighting()
        # The word is then the model's or the schema's, which the page need not use.
        is_chosen = choices_at(self.run.get("answer_schema", {}), cell.field.name)
        if cell.matches or is_chosen or _JUDGED.search(_spoken(cell.field)):
            return Sighting(image, box, cell.verified)
        if cell.rivals or self._says_otherwise(value, own or looked):
            return Sighting(image, box, False)
        return Sighting(image, box, None, lacks_ocr=not ocr.has_ocr())

    def _matches(
        self, value: Any, looked: Sequence[Place], only_there: bool = False
    ) -> list[Match]:
        """In the text layers, or else by OCR, which stops at the first crop that has it."""
        images = [place.image for place in looked] + ([] if only_there else shown_images(self.run))
        matches = _among({(image, self._layer(image)) for image in images}, value)
        if only_there:
            matches = [match for match in matches if _is_in(match, looked[0])]
        for place in [] if matches or not ocr.can_read(str(value)) else self._or_whole(looked):
            if matches := _among({(place.image, self._recognised(place))}, value):
                break

        def rank(match: Match) -> tuple[int, int, int]:
            zooms = (number for number, place in enumerate(looked) if _is_in(match, place))
            return next(zooms, len(looked)), match.image, match.found.words.start

        return sorted(matches, key=rank)

    def _says_otherwise(self, value: Any, places: Sequence[Place]) -> bool:
        """The value was not found. Could the place be read well enough to say that it is wrong?"""
        text = str(value)
        # Words may be translated or spelt out, but a number or a code is printed as it is.
        is_printed_as_is = any(map(str.isdigit, text)) and len(text) <= LONGEST_CODE
        for place in self._or_whole(places):
            layer = self._layer(place.image).words
            inside = Printed([word for word in layer if contains_centre(place.box, word.box)])
            if inside.may_hide(value):
                return False
            if inside.nearly_has(value):
                return True
            if not (is_printed_as_is and ocr.can_read(text)):
                continue
            seen = self._recognised(place)
            if seen.may_hide(value):
                continue
            with_digits = [word for word in seen.words if any(map(str.isdigit, word.text))]
            if with_digits and all(word.is_clear for word in with_digits):
                return True
        return False

    def _or_whole(self, places: Sequence[Place]) -> Iterator[Place]:
        """Where no trace zoomed, the pages that they were shown."""
        shown = [] if places else shown_images(self.run)[:MOST_CROPS]
        yield from places
        yield from (Place(at, extent_of(self.run["images"][at]), [], []) for at in shown)

    def _is_close(self, place: Place) -> bool:
        return area_of(place.box) <= CLOSE_ZOOM * math.prod(self.run["images"][place.image]["size"])

    def _layer(self, image: int) -> Printed:
        return self.store.text_layer(self.run["images"][image])

    def _recognised(self, place: Place) -> Printed:
        return self.store.recognised(self.run["images"][place.image], place.box)


def _among(pages: set[tuple[int, Printed]], value: Any) -> list[Match]:
    return [match for image, page in pages for match in _find(image, page, value)]


def _find(image: int, page: Printed, value: Any) -> list[Match]:
    """A PDF may hold a text's lines in any order, so they are also looked for one by one."""
    places = page.find(value)
    lines = list(filter(str.strip, value.splitlines())) if isinstance(value, str) else []
    if not places and len(lines) > 1:
        by_line = list(map(page.find, lines))
        rarest = min(range(len(lines)), key=lambda at: len(by_line[at]))
        for found in by_line[rarest]:
            parts = [_nearest(own, found, at - rarest) for at, own in enumerate(by_line)]
            is_sure = all(part.is_sure for part in parts) and not parts[-1].cuts_off
            box = enclosing([part.box for part in parts])
            places = [*places, found._replace(box=box, is_sure=is_sure)]
    return [Match(image, page, found) for found in places]


def _nearest(places: list[Found], known: Found, lines_below: int) -> Found:
    left, top, _, bottom = known.box
    expected = left, top + lines_below * (bottom - top)
    return min(places, key=lambda place: math.dist(place.box[:2], expected))


def _is_in(match: Match, place: Place) -> bool:
    return match.image == place.image and contains_centre(place.box, match.found.box)


def _first(own: list[Place], places: list[Place]) -> list[Place]:
    return [*own, *(place for place in places if place not in own)][:MOST_CROPS]


def _is_printable(value: object) -> bool:
    return isinstance(value, str | int | float) and not isinstance(value, bool) and value != ""


def _spoken(field: Field) -> str:
    """Its own name, as words."""
    steps = [step for step in field.path if isinstance(step, str)]
    return _WORD_BREAK.sub(" ", steps[-1] if steps else "")


def _labelled(places: list[Place], name: str) -> list[Place]:
    """Those that a trace zoomed in on for the field of this name."""
    wanted = set(words_of(name))

    def mentions(place: Place) -> int:
        return sum(wanted <= set(words_of(_WORD_BREAK.sub(" ", label))) for label in place.labels)

    return sorted(filter(mentions, places), key=lambda place: -mentions(place))
