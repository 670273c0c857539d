"""How alike texts are: in their characters, and in what they say."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import regex
from numpy.typing import NDArray
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from .base import FloatArray
from .equivalence import DASHES, NUMBER_WORDS, with_ascii_digits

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
      no | not | none | nothing | never | neither | nor | without | cannot | \w+ n['’]t
    | un (?! der | i[tfoqv] | til | less ) \w{4,} | non \w*
    | nicht | kein\w* | ohne | pas | sans | sin | senza | não | sem | niet | geen | nie | bez
    | не | нет | без | tidak | [没无不未非]
    """,
    re.VERBOSE,
)
# The parts of a text that say something. Punctuation and Markdown are left out.
_PIECE = regex.compile(
    r"""
      \( (?= \p{Sc}? \d [\d.,]{0,30} [ ]? [%\p{Sc}]? \) )      # The bracket of a loss: (62.40)
    | (?<!\w) - (?= [ ]? \p{Sc}? \.? \d )                      # A minus
    | [\p{Sc}<>≤≥±%+]
    | [\u3040-\u30ff\u4e00-\u9fff]
    | (?: (?<!\w) \. (?=\d) )? (?&letters)                     # .75, 1,408.50, INV-17 or isn't
      (?: (?: ['’] (?=t\b) | [-.,:/] (?=\d) ) (?&letters) )*+
      (?: - (?![\w-]) )?                                       # AB-
    (?(DEFINE) (?P<letters> [^\W_\u3040-\u30ff\u4e00-\u9fff]++ ) )
    """,
    regex.VERBOSE,
)
_THOUSANDS_MARK = re.compile(r",(?=\d{3}(?!\d))")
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


def _pieces_of(text: str) -> list[str]:
    plain = with_ascii_digits(unicodedata.normalize("NFKC", text)).translate(DASHES)
    pieces = (_THOUSANDS_MARK.sub("", found[0]) for found in _PIECE.finditer(plain))
    return [NUMBER_WORDS.get(piece.casefold(), piece) for piece in pieces]


def wording_of(text: str) -> tuple[str, ...]:
    """Its words and signs, in order."""
    return tuple(piece.casefold() for piece in _pieces_of(text))


def claims_in(text: str) -> tuple[str, ...]:
    """Its words and signs, in order, without the words that carry no meaning."""
    return tuple(word for word in wording_of(text) if word not in FILLER_WORDS)


def is_negation(word: str) -> bool:
    return bool(_NEGATION.fullmatch(word.casefold()))


def facts_in(text: str) -> tuple[str, ...]:
    """Its numbers, signs, codes and negations, in order.

    A negation counts with the words on both sides of it, which say what is denied.
    """
    pieces = [piece for piece in _pieces_of(text) if piece.casefold() not in FILLER_WORDS]
    has_small_letters, facts = text != text.upper(), []
    for at, piece in enumerate(pieces):
        word = piece.casefold()
        if is_negation(word):
            around = pieces[max(0, at - 1) : at] + pieces[at + 1 : at + 2]
            denial = word if word.startswith(("un", "non")) else "not"
            facts.append(" ".join([denial, *(_stem(one.casefold()) for one in around)]))
        elif (has_small_letters and piece.isupper() and piece != "I") or not _is_words(word):
            facts.append(word)
    return tuple(facts)


def _is_words(piece: str) -> bool:
    return any(map(str.isalpha, piece)) and not any(map(str.isdigit, piece))


def contradictions(texts: Sequence[str]) -> NDArray[np.bool_]:
    """The pairs that name another side or colour."""
    words, found = list(map(words_of, texts)), np.zeros((len(texts), len(texts)), dtype=bool)
    for row in _ALTERNATIVES:
        if any(named := [set(row.split()).intersection(own) for own in words]):
            found |= _each_has_its_own(named)
    return found


def other_subjects(texts: Sequence[str]) -> NDArray[np.bool_]:
    """The pairs that each name someone whom the other does not."""
    names = [{name.casefold() for name in _NAME.findall(text)} for text in texts]
    return np.array(_each_has_its_own(names))


def _each_has_its_own(sets: list[set[str]]) -> list[list[bool]]:
    return [[bool(one - other and other - one) for other in sets] for one in sets]


def _stem(word: str) -> str:
    return word[:STEM_LENGTH] if word.isalpha() else word
