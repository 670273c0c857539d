"""Which options an answer names, by letter, by text or by both."""

import re
import unicodedata
from collections.abc import Sequence

from .dressing import plain_text
from .equivalence import answer_class
from .options import LETTERS
from .vote_keys import vote_key

CHINESE_LABEL = r"(?:最终|最終|正确|正確)?答案"
_LEAD_IN = rf"""
    (?: (?:option|choice|answer) s? :? [ ] | {CHINESE_LABEL} :? [ ]? | 选项 :? [ ]? | 選項 | 选 )?
"""
_LEAD_IN_AT_START = re.compile(f"^ {_LEAD_IN}", re.VERBOSE | re.IGNORECASE)
# Option (B): steel
_LETTERED = re.compile(
    rf"""
    {_LEAD_IN} [(\[【]? (?P<letter>[a-z])
    (?: (?P<mark> [)\]】.:。、,]+ | [ ]? [-–—] [ ] | [ ]? 选?项 | [ ]? (?=\()
                | [ ] (?= because | since | is [ ] (?:the[ ])? (?:correct|right) )
                | [ ]? (?=是?正确) ) [ ]?
      | [ ] | (?=[\u4e00-\u9fff]) | $ )
    (?P<rest>.*)
    """,
    re.VERBOSE | re.IGNORECASE,
)
# What follows the B of "B, C" or of "B. steel or C. glass".
_SECOND_LETTER = re.compile(
    r"""
      ^ (?: , | or | and | 或 | 和 )? [ ]? \(? [A-Z] (?: [).,。、] | $ )
    | (?: [ ]or[ ] | [ ]and[ ] | 或者? | 和 ) \(? [A-Z] (?: [).:] [ ]? \w | $ )
    """,
    re.VERBOSE,
)
# "steel (B)" or "steel, because it shines"
_TEXT_FIRST = re.compile(
    r"(?P<text>.+?) (?: [ ] \( (?P<letter>[A-Z]) \) \.? | ,? [ ] because [ ] .* )", re.VERBOSE
)
_LETTER = r"\(?[A-Z]\)?"
# A, B and C
_LISTED = re.compile(
    rf"{_LETTER} (?: (?: [ ]? [,、和] [ ]? (?:and[ ])? | [ ]and[ ] ) {_LETTER} )+ [.。]?",
    re.VERBOSE,
)
# A & C
_LOOSELY_LISTED = re.compile(rf"{_LETTER} (?: [ ,;&+]+ {_LETTER} )+ [.。]?", re.VERBOSE)
# Each label of "A. brass and C. glass".
_LABEL_IN_A_LIST = re.compile(
    r"(?: ^ | [,;]? [ ] (?:and[ ])? ) (?:-[ ])? \(? ([A-Z]) (?: [.):] [ ] | \.(?=\w) )", re.VERBOSE
)
_AROUND_A_LIST = re.compile(
    r"""
      [ ]? \( (?![A-Z]\)) [^()]+ \)              # A (brass), C (glass)
    | ^ (?: \[ | \\?\{ ) | (?: \] | \\?\} ) $    # [A, C]
    | ["']
    | (?<=[A-Z)])                                # A and C, because they shine
      (?: ,? [ ]? (?:because|since|因为) | \.[ ]\w\w | [ ]are[ ] | [两三四]?[项个] | [都均] ) .*
    """,
    re.VERBOSE,
)
_SMALL_LETTER = re.compile(r"\b[a-z]\b")
# "B" or [[B]]
_QUOTED_LETTER = re.compile(r"""^ ["'`_{\[]+ ([A-Z]) ["'`_}\]]+ $""", re.VERBOSE)
_USUAL_OPTIONS = 8


def match_letters(answer: str, options: Sequence[str], ordered: bool = False) -> str | None:
    """One option's letter, or several as "A, C". They are a set, unless they are `ordered`."""
    is_an_option = answer_class(answer) in map(answer_class, options)
    letters = [] if is_an_option else _several(answer, options)
    return ", ".join(letters if ordered else sorted(letters)) or match_option(answer, options)


def match_option(answer: str, options: Sequence[str]) -> str | None:
    """The letter of the option that `answer` names by letter, by text or by both."""
    letters = LETTERS[: len(options)]
    lettered = _LETTERED.fullmatch(_narrow(answer))
    if lettered is None or lettered["letter"].upper() not in letters:
        return _by_text(answer, options) or _by_leading_text(answer, options)
    letter, rest = lettered["letter"].upper(), lettered["rest"]
    if not rest:
        return letter
    if whole := _by_text(answer, options):
        return whole
    own_text = options[letters.index(letter)]
    if answer_class(rest.strip("().。")) == answer_class(own_text):
        return letter
    # "B. a red car" is B, unless the text is another option's or it goes on to a second letter.
    second = _SECOND_LETTER.search(rest)
    if _by_text(rest, options) not in (None, letter) or (second and second[0] not in own_text):
        return None
    return None if lettered["mark"] is None else letter


def _by_text(text: str, options: Sequence[str]) -> str | None:
    # The strictest first, since options may differ only in case or dressing.
    for key in (plain_text, answer_class, vote_key):
        keys: list[object] = list(map(key, options))
        if key(text) in keys:
            return LETTERS[keys.index(key(text))]
    return None


def _by_leading_text(answer: str, options: Sequence[str]) -> str | None:
    named = _TEXT_FIRST.fullmatch(_narrow(answer))
    if named is None:
        return None
    letter = _by_text(named["text"], options)
    return letter if named["letter"] in (None, letter) else None


def _several(answer: str, options: Sequence[str]) -> list[str]:
    text = _LEAD_IN_AT_START.sub("", _narrow(answer))
    letters = _spelt_out(text, options) or _bare_letters(text, options)
    known = set(LETTERS[: len(options) or _USUAL_OPTIONS])
    are_distinct_options = len(known & set(letters)) == len(letters)
    return letters if are_distinct_options and len(letters) > 1 else []


def _spelt_out(text: str, options: Sequence[str]) -> list[str]:
    """The letters of "A. brass, C. glass", if each has its own option's text."""
    texts = dict(zip(LETTERS, options, strict=False))
    _, *parts = _LABEL_IN_A_LIST.split(text)
    pairs = zip(parts[::2], parts[1::2], strict=True)
    agree = all(k in texts and vote_key(said) == vote_key(texts[k]) for k, said in pairs)
    return parts[::2] if agree else []


def _bare_letters(text: str, options: Sequence[str]) -> list[str]:
    """With no options in the text they may be in the picture, but D&G is then a name."""
    if options:
        text = _SMALL_LETTER.sub(lambda letter: letter[0].upper(), text)
        text = _AROUND_A_LIST.sub("", text)
    letters = re.findall("[A-Z]", text)
    is_loose = _LOOSELY_LISTED.fullmatch(text) or text == "".join(sorted(letters))
    return letters if _LISTED.fullmatch(text) or (options and is_loose) else []


def _narrow(answer: str) -> str:
    """For matching only: full-width marks as ASCII, and no tick or quotes around a letter."""
    text = unicodedata.normalize("NFKC", plain_text(answer)).strip("✅✔✓\ufe0f ")
    return _QUOTED_LETTER.sub(r"\1", text)
