"""The words of a question's documents: which pages match a query, and where on them."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from ...boxes import enclosing
from ...errors import InputError
from ...records import Box, Hit, Picture, Size
from ...text import excerpt
from .index import Index
from .lines import Word

MOST_HITS, MOST_PAGES_HIT = 8, 6
LONGEST_PASSAGE = 24
WORDS_BEFORE, WORDS_AFTER, LONGEST_SNIPPET = 4, 16, 200
LONGEST_TITLE = 80
LONGEST_STAMP, LEAST_STAMPED_PAGES = 100, 4
_SPACE_IN_CHINESE = re.compile(r"(?<=[\u3000-\u9fff]) | (?=[\u3000-\u9fff])")
_NUMBER_AT_AN_END = re.compile(r"^\d{1,4}\b|\b\d{1,4}$")


class Contents:
    """`texts` has one for each picture, which is empty where there is no text layer."""

    def __init__(self, pictures: Sequence[Picture], texts: list[str]) -> None:
        self._pictures, self._texts = pictures, texts
        self.index = Index(texts)
        self.with_text = {image for image, text in enumerate(texts) if text.strip()}

    def stamped(self) -> set[int]:
        """The pages whose only text is a line that a scanner puts on each, numbers aside."""
        texts = {image: self._texts[image].strip() for image in self.with_text}
        shapes = {
            image: _shape(text)
            for image, text in texts.items()
            if len(text) <= LONGEST_STAMP and "\n" not in text
        }
        seen = Counter(shapes.values())
        least = max(LEAST_STAMPED_PAGES, len(self.with_text) / 2)
        return {image for image, shape in shapes.items() if seen[shape] >= least}

    def search(self, query: str, words_of: Callable[[Picture], Sequence[Word]]) -> list[Hit]:
        """Every page's best place comes before any page's second best."""
        found = []
        for image in self.index.best_first(query)[:MOST_PAGES_HIT]:
            picture = self._pictures[image]
            try:
                places = list(_places(query, words_of(picture), picture["size"]))
            except InputError:  # A zoom on it will say what is wrong with the page.
                places = []
            # The words may be broken over two lines.
            places = places or [([0, 0, *picture["size"]], "(somewhere on this page)")]
            found += [
                (rank, Hit(image=image, box=box, text=text))
                for rank, (box, text) in enumerate(places)
            ]
        return [hit for _, hit in sorted(found, key=lambda ranked: ranked[0])[:MOST_HITS]]

    def titles(self) -> dict[int, str]:
        """Each page's first line of its own, past the running heads that many pages share."""
        openings = [[_shape(line) for line in _lines(text)[:4]] for text in self._texts]
        seen = Counter(shape for shapes in openings for shape in set(shapes))
        titles = {}
        for image, shapes in enumerate(openings):
            own = [at for at, shape in enumerate(shapes) if len(shape) > 3 and seen[shape] < 4]
            if own:
                titles[image] = excerpt(_lines(self._texts[image])[own[0]], LONGEST_TITLE)
        return titles

    def pages_before_the_first(self) -> dict[str, int]:
        """For each file whose printed numbers lag behind its pages, by how much."""
        lags = {}
        pages = zip(self._pictures, self._texts, strict=True)
        for digest, own in groupby(pages, key=lambda page: page[0]["digest"]):
            found = [{p.get("page", 0) - n for n in _margin_numbers(text)} for p, text in own]
            for lag, count in Counter(n for each in found for n in each).most_common(1):
                if lag > 0 and count >= max(3, len(found) / 2):
                    lags[digest] = lag
        return lags


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]


def _shape(line: str) -> str:
    return re.sub(r"[\W\d]", "", line)


def _margin_numbers(text: str) -> list[int]:
    lines = _lines(text)
    return [int(n) for line in lines[:3] + lines[-3:] for n in _NUMBER_AT_AN_END.findall(line)]


def _places(query: str, words: Sequence[Word], size: Size) -> Iterator[tuple[Box, str]]:
    spans = list(_passages(words))
    # A Chinese word may be cut by a passage's end, since each of its letters stands alone.
    overlaps = (sum(map(_is_one_letter, words[end : end + 1])) for _, end in spans)
    texts = (words[start : end + more] for (start, end), more in zip(spans, overlaps, strict=True))
    index = Index(list(map(_joined, texts)))
    for number in index.best_first(query)[:MOST_HITS]:
        start, end = spans[number]
        around = words[max(0, start - WORDS_BEFORE) : end + WORDS_AFTER]
        box = _with_margin(enclosing([word.box for word in words[start:end]]), size)
        yield box, excerpt(_joined(around), LONGEST_SNIPPET)


def _passages(words: Sequence[Word]) -> Iterator[tuple[int, int]]:
    """Words that stand together: a line of prose, a table's cell, or a label on a drawing."""
    start = 0
    for at in range(1, len(words) + 1):
        is_over = at == len(words) or at - start == LONGEST_PASSAGE
        if is_over or not _adjoin(words[at - 1].box, words[at].box):
            yield start, at
            start = at


def _adjoin(one: Box, other: Box) -> bool:
    """Side by side or one above the other, since a drawing's labels may be turned."""
    gaps = [max(one[a], other[a]) - min(one[a + 2], other[a + 2]) for a in (0, 1)]
    height = min(one[3] - one[1], other[3] - other[1])
    return min(gaps) < 0 and max(gaps) < 1.5 * height and (gaps[1] < 0 or _is_upright(one))


def _is_one_letter(word: Word) -> bool:
    return len(word.text) == 1 and not word.text.isascii()


def _is_upright(box: Box) -> bool:
    return box[3] - box[1] > 1.5 * (box[2] - box[0])


def _joined(words: Sequence[Word]) -> str:
    return _SPACE_IN_CHINESE.sub("", " ".join(word.text for word in words))


def _with_margin(box: Box, size: Size) -> Box:
    """A zoom on it shows what the words are about. On a huge sheet it still spans some units."""
    margin = max(2 * min(box[2] - box[0], box[3] - box[1]), max(size) // 200)
    grown = [box[0] - margin, box[1] - margin, box[2] + margin, box[3] + margin]
    return [min(max(edge, 0), size[at % 2]) for at, edge in enumerate(grown)]
