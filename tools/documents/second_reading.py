"""Looking for the traces' values in the page's own words. It never changes a value."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from ...method.answers.fields import Field, column_name
from ...method.answers.intent import asks_for_count, asks_for_wording
from ...method.answers.likeness import words_of
from ...method.boxes import contains_centre, enclosing
from ...method.evidence import Place, places_seen
from ...method.fields.ledger import Sighting
from ...method.fields.matching import Clues, Match, column_of
from ...method.fields.printed import Printed
from ...method.fields.validity import is_an_enum
from ...method.records import Box, Entry, Run, Trace, shown_images
from ...method.wording import options_of
from ..images.store import ImageStore

MOST_CROPS = 12
"""OCR takes about a second for each."""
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
        places, kept = places_seen(traces), [field for field in fields if field.is_kept]
        cells: dict[str, list[Match]] = {}
        for name, seen in self._row_by_row(kept, places, {}).items():
            if seen.verified and seen.box:
                cells.setdefault(column_name(name), []).append(Match(seen.image or 0, seen.box))
        columns = {name: column_of(matches) for name, matches in cells.items()}
        return self._row_by_row(kept, places, columns)

    def checked(self, entry: Entry, answer: str) -> Entry:
        """A piece of a short answer's evidence, with whether the answer is printed there."""
        question, box = self.run["question"], entry["box"]
        is_printed = asks_for_wording(question) or any(map(str.isdigit, answer))
        is_judged = asks_for_count(question) or _JUDGED.search(question) or options_of(self.run)
        if box is None or is_judged or not is_printed:
            return {**entry, "verified": None}
        place = Place(entry["image"], box, [], [])
        words = self._words_at(place)
        return {**entry, "verified": bool(words.find(answer)) if words.words else None}

    def _row_by_row(
        self, fields: list[Field], places: list[Place], columns: dict[str, Match | None]
    ) -> dict[str, Sighting]:
        found = {}
        for _, cells in groupby(fields, key=_row_of):
            taken: list[Match] = []
            # A row's longest text is the surest to be found, and then says where its numbers are.
            for field in sorted(cells, key=lambda cell: -len(str(cell.winner.value))):
                own = _labelled(places, _spoken(field))
                looked = [*own, *(place for place in places if place not in own)][:MOST_CROPS]
                column = columns.get(column_name(field.name))
                clues = Clues(own, looked, next(iter(taken), None), column, taken)
                found[field.name] = seen = self._sighting(field, clues)
                if seen.verified and seen.box:
                    taken.append(Match(seen.image or 0, seen.box))
        return found

    def _sighting(self, field: Field, clues: Clues) -> Sighting:
        value, is_judged = field.winner.value, _JUDGED.search(_spoken(field))
        where = Sighting(clues.looked[0].image, clues.looked[0].box) if clues.looked else Sighting()
        if is_judged and not isinstance(value, str):
            return where
        for choice in filter(lambda choice: _is_printable(choice.value), field.choices):
            for matches in self._matches(choice.value, clues.looked):
                if match := clues.best(choice.value, matches):
                    verified = choice is field.winner if _is_printable(value) else None
                    return Sighting(match.image, match.box, verified)
        if not _is_printable(value):
            return where if clues.own or value is not None else Sighting()
        if is_judged or is_an_enum(self.run.get("answer_schema", {}), field.path):
            return where  # The word is the model's or the schema's, which the page need not use.
        places = clues.own or clues.looked
        sources = map(self._words_at, places) if places else map(self._layer, self._shown)
        has_words = any(printed.words for printed in sources)
        return Sighting(where.image, where.box, False if has_words else None)

    def _matches(self, value: Any, looked: Sequence[Place]) -> Iterator[list[Match]]:
        """In the text layers, and then crop by crop, so that no more are read than must be."""
        images = dict.fromkeys([*(place.image for place in looked), *self._shown])
        yield [Match(image, box) for image in images for box in _find(self._layer(image), value)]
        for place in looked:
            yield [Match(place.image, box) for box in _find(self._words_at(place), value)]

    @property
    def _shown(self) -> list[int]:
        return shown_images(self.run)

    def _layer(self, image: int) -> Printed:
        return self.store.text_layer(self.run["images"][image])

    def _words_at(self, place: Place) -> Printed:
        inside = [w for w in self._layer(place.image).words if contains_centre(place.box, w.box)]
        picture = self.run["images"][place.image]
        return Printed(inside) if inside else self.store.recognised(picture, place.box)


def _find(printed: Printed, value: Any) -> list[Box]:
    """A PDF may hold a text's lines in any order, so they are also looked for one by one."""
    boxes = printed.find(value)
    lines = list(filter(str.strip, value.splitlines())) if isinstance(value, str) else []
    if boxes or len(lines) < 2:
        return boxes
    rarest, *others = sorted(map(printed.find, lines), key=len)
    return [
        enclosing([box, *(min(found, key=lambda b: math.dist(b, box)) for found in others)])
        for box in rarest
    ]


def _is_printable(value: object) -> bool:
    return isinstance(value, str | int | float) and not isinstance(value, bool) and value != ""


def _row_of(field: Field) -> object:
    is_a_cell = any(isinstance(step, int) for step in field.path[:-1])
    return field.path[:-1] if is_a_cell else field.path


def _spoken(field: Field) -> str:
    """Its own name, as words."""
    names = [step for step in field.path if isinstance(step, str)]
    return _WORD_BREAK.sub(" ", names[-1] if names else "")


def _labelled(places: list[Place], name: str) -> list[Place]:
    """Those that a trace zoomed in on for the field of this name."""
    wanted = set(words_of(name))

    def mentions(place: Place) -> int:
        return sum(wanted <= set(words_of(_WORD_BREAK.sub(" ", label))) for label in place.labels)

    return sorted(filter(mentions, places), key=lambda place: -mentions(place))
