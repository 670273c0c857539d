"""How alike texts are: in their characters, and in what they say."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from ..entropy import FloatArray
from .equivalence import NUMBER_WORDS, with_ascii_digits

LONGEST_BY_CHARACTER = 1500
STEM_LENGTH = 4

# A number such as 1,200.50, a character of a script without spaces, or a word.
WORD = re.compile(
    r"""
      \d+ (?: [.,:] \d+ )+
    | [\u3040-\u30ff\u4e00-\u9fff]
    | [^\W_\u3040-\u30ff\u4e00-\u9fff]+
    """,
    re.VERBOSE,
)
_WORD_OR_MARK = re.compile(rf"{WORD.pattern} | \S", re.VERBOSE)
_FILLERS = """
    a an the this that these those it its there is are was were be been has have had of in on at to
    for with by from as and or but which can appears seems shows shown visible image picture photo
    的 了 是 在 有
"""
FILLER_WORDS = set(_FILLERS.split())
# Two texts that each name another word of one row say different things, however alike they are.
_ALTERNATIVES = [
    "left right",
    "front rear",
    "top bottom",
    "upper lower",
    "above below",
    "inside outside",
    "open closed",
    "before after",
    "north south east west",
    "increases decreases",
    "higher lower",
    "man woman",
    "red orange yellow green blue purple pink brown black white",
    "左 右",
    "前 后",
    "红 黄 绿 蓝 黑 白",
]
_NEGATIONS = {"no", "not", "none", "nothing", "never", "isn", "aren", "doesn", "没", "无", "不"}
_OPENING_WORDS = 5
_LONGEST_ENDING = 2
# Smith or ABCD, but not the first word of a sentence.
_NAME = re.compile(r"(?<=[\w,] )[A-Z][A-Za-z]+")


def words_of(text: str) -> list[str]:
    return WORD.findall(with_ascii_digits(unicodedata.normalize("NFKC", text).casefold()))


def by_spelling(texts: Sequence[str]) -> FloatArray:
    """One minus the edit distance as a share of the longer text, which counts words if long."""
    compared = [" ".join(unicodedata.normalize("NFKC", text).split()) for text in texts]
    is_long = max(map(len, compared)) > LONGEST_BY_CHARACTER
    if is_long:
        signs: dict[str, str] = {}
        compared = [
            "".join(signs.setdefault(word, chr(len(signs))) for word in _WORD_OR_MARK.findall(text))
            for text in compared
        ]
    scorer = Levenshtein.normalized_similarity
    least = 0.5 if is_long else 0  # Finding out how unlike two long texts are is slow and idle.
    scores = process.cdist(compared, compared, scorer=scorer, score_cutoff=least, score_hint=0.98)
    return np.asarray(scores, float)


def by_content(texts: Sequence[str]) -> FloatArray:
    """Dice's coefficient of the stems of the words that carry meaning."""
    stems = [set(map(_stem, set(words_of(text)) - FILLER_WORDS)) for text in texts]
    columns = {stem: at for at, stem in enumerate(set[str]().union(*stems))}
    has_stem = np.zeros((len(texts), len(columns)), dtype=np.float32)
    for row, own in zip(has_stem, stems, strict=True):
        row[[columns[stem] for stem in own]] = 1
    shared = (has_stem @ has_stem.T).astype(float)
    sizes = shared.diagonal()
    return np.asarray(2 * shared / np.maximum(sizes[:, None] + sizes, 1), float)


def contradictions(texts: Sequence[str]) -> NDArray[np.bool_]:
    """The pairs that differ in a number, a side or a colour, or of which only one denies."""
    words = list(map(words_of, texts))
    denies = np.array([not _NEGATIONS.isdisjoint(own[:_OPENING_WORDS]) for own in words])
    found: NDArray[np.bool_] = denies[:, None] != denies
    named = [[set(row.split()).intersection(own) for own in words] for row in _ALTERNATIVES]
    for sets in [list(map(numbers_in, texts)), *named]:
        if any(sets):
            found |= _each_has_its_own(sets)
    return found


def other_subjects(texts: Sequence[str]) -> NDArray[np.bool_]:
    """The pairs that say the same of different things: they differ in a name, or in the ending."""
    names = [{name.casefold() for name in _NAME.findall(text)} for text in texts]
    stems = [[_stem(word) for word in words_of(text) if word not in FILLER_WORDS] for text in texts]
    endings = [[_end_differently(one, other) for other in stems] for one in stems]
    return np.logical_or(_each_has_its_own(names), endings)


def _each_has_its_own(sets: list[set[str]]) -> list[list[bool]]:
    return [[bool(one - other and other - one) for other in sets] for one in sets]


def _end_differently(one: list[str], other: list[str]) -> bool:
    """In "The car has a dent" and "The car has a scratch", the rest only echoes the question."""
    pairs = enumerate(zip(one, other, strict=False))
    shared = next((at for at, (mine, theirs) in pairs if mine != theirs), 0)
    is_at_the_end = max(len(one), len(other)) - shared <= _LONGEST_ENDING
    return bool(shared) and is_at_the_end and set(one[shared:]).isdisjoint(other[shared:])


def numbers_in(text: str) -> set[str]:
    """And codes: every word with a digit."""
    words = (NUMBER_WORDS.get(word, word) for word in words_of(text))
    return {word for word in words if any(map(str.isdigit, word))}


def _stem(word: str) -> str:
    return word[:STEM_LENGTH] if word.isalpha() else word
