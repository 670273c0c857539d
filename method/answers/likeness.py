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
_NEGATION = re.compile(
    r"""
      no | not | none | nothing | never | neither | nor | without | cannot | \w+ n't
    | un (?! der | i[tfoqv] | til | less ) \w{4,} | non \w+
    | nicht | kein\w* | pas | sans | sin | [没无不未非]
    """,
    re.VERBOSE,
)
_DASHES = str.maketrans("−–’", "--'")
# -$1,408.50, (62.40), <5, 12%, AB+, INV-17, isn't or 不
_PIECE = re.compile(
    r"""
      \( [$€£¥]? \d [\d.,]{0,30} \)
    | [\u3040-\u30ff\u4e00-\u9fff]
    | (?: (?<!\w) [-+<>≤≥$€£¥₹.]{1,3} (?=\d) )? [^\W_\u3040-\u30ff\u4e00-\u9fff]++
      (?: (?: ' (?=t\b) | [-.,:/] (?=\d) ) [^\W_\u3040-\u30ff\u4e00-\u9fff]++ )*+
      (?: % | [-+] (?!\w) )?
    """,
    re.VERBOSE,
)
_THOUSANDS_MARK = re.compile(r",(?=\d{3}(?!\d))")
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


def facts_in(text: str) -> tuple[str, ...]:
    """Its numbers, codes and negations, in order. Texts agree only if these are the same.

    A negation counts with the words on both sides of it, which say what is denied.
    """
    plain = with_ascii_digits(unicodedata.normalize("NFKC", text)).translate(_DASHES)
    pieces = [piece for piece in _PIECE.findall(plain) if piece.casefold() not in FILLER_WORDS]
    has_small_letters, facts = plain != plain.upper(), []
    for at, piece in enumerate(pieces):
        word = NUMBER_WORDS.get(piece.casefold(), piece.casefold())
        is_a_code = has_small_letters and len(piece) > 1 and piece.isupper()
        if _NEGATION.fullmatch(word):
            around = [
                _stem(one.casefold())
                for one in pieces[max(0, at - 1) : at] + pieces[at + 1 : at + 2]
            ]
            facts.append(" ".join([word if word.startswith(("un", "non")) else "not", *around]))
        elif is_a_code or not word.isalpha():
            facts += [_THOUSANDS_MARK.sub("", word)] if is_a_code or re.search(r"\d", word) else []
    return tuple(facts)


def contradictions(texts: Sequence[str]) -> NDArray[np.bool_]:
    """The pairs that name another side or colour."""
    words, found = list(map(words_of, texts)), np.zeros((len(texts), len(texts)), dtype=bool)
    for row in _ALTERNATIVES:
        if any(named := [set(row.split()).intersection(own) for own in words]):
            found |= _each_has_its_own(named)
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


def _stem(word: str) -> str:
    return word[:STEM_LENGTH] if word.isalpha() else word
