"""The strict rule for equal answers: only case, articles, dressing and number format differ."""

import re
import unicodedata
from fractions import Fraction

from .dressing import plain_text

_WORDS = (
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen "
    "fifteen sixteen seventeen eighteen nineteen twenty"
)
NUMBER_WORDS = {word: str(value) for value, word in enumerate(_WORDS.split())}
DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-"))
"""Hyphens, the en dash and the minus sign, any of which may be printed for a minus."""
_SYMBOLS = DASHES | str.maketrans({"²": "^2", "³": "^3", "’": "'", "\u2044": "/"})
_SYMBOLS |= str.maketrans({"\u066b": ".", "\u066c": ",", "\u066a": "%"})  # As Arabic writes them.
_FOREIGN_DIGIT = re.compile(r"(?![0-9])\d")
_LONGEST_NUMBER = 100

# \frac{1}{2} or \frac12
_FRACTION = re.compile(
    r"""
    \\frac \s* (?: \{ ([\d.+-]+) \} | (\d) )
           \s* (?: \{ ([\d.+-]+) \} | (\d) )
    """,
    re.VERBOSE,
)
_FRACTION_GLYPH = re.compile("[¼-¾⅐-⅞]")
# The end of "Red." or "Stop!". But 5! is a factorial, and 5' feet.
_FULL_STOP = re.compile(r"(?<![.。 ]) (?: [.。 ] | (?<=[^\W\d]{2}) ! )+ $", re.VERBOSE)
# "red"
_QUOTED = re.compile(r"""^ ["'“‘`] (.+) ["'”`] $""", re.VERBOSE)
# The start of "a dog", but not of "A or B".
_ARTICLE = re.compile(r"\b (?:an?|the) [ ] (?=[^\W\d]{2}) (?! (?:and|or)\b )", re.VERBOSE)
_TIE_BEFORE_UNIT = re.compile(r"(?<=\d)~(?=[a-z])")
_BRACED_POWER = re.compile(r"\^\{(\w+)\}")
_SPACE_BESIDE_MARK = re.compile(r"(?<=\W) | (?=\W)")
_BRACKETED_LETTER = re.compile(r"^\((\w)\)$")
# 1,200.5 or .5e3. Digits after a leading zero are a code, such as a door number.
_DECIMAL = r"""
    (?: (?: [1-9]\d{0,2} (?:,\d{3})+ | [1-9]\d* | 0 ) (?:\.\d*)? | \.\d+ )
    (?: e [+-]? \d{1,2} )?
"""
# $1,200 or -3/4kg
_NUMBER = re.compile(
    rf"""
    (?P<currency> [$€£¥]? )
    (?P<top> [+-]? {_DECIMAL} ) (?: / (?P<bottom> {_DECIMAL} ) )? (?![\d.,:/^])
    (?P<unit> \D* )
    """,
    re.VERBOSE,
)


def folded(answer: str, articles: re.Pattern[str] = _ARTICLE) -> str:
    """Without case, articles, quotation marks or dressing. Spacing and punctuation remain."""
    text = _FRACTION_GLYPH.sub(_as_latex_fraction, plain_text(answer).translate(_SYMBOLS))
    text = with_ascii_digits(unicodedata.normalize("NFKC", text).casefold())
    text = _FULL_STOP.sub("", _QUOTED.sub(r"\1", _FULL_STOP.sub("", text)))
    text = articles.sub("", text) or text
    text = _FRACTION.sub(_as_division, NUMBER_WORDS.get(text, text))
    return _TIE_BEFORE_UNIT.sub(" ", _BRACED_POWER.sub(r"^\1", text))


def with_ascii_digits(text: str) -> str:
    return _FOREIGN_DIGIT.sub(lambda digit: str(int(digit[0])), text)


def answer_class(answer: str) -> str:
    """A key shared by answers that differ only in case, articles, dressing or number format."""
    text = _SPACE_BESIDE_MARK.sub("", folded(answer))
    text = _BRACKETED_LETTER.sub(r"\1", text).removesuffix("°")
    number = _NUMBER.fullmatch(text) if len(text) <= _LONGEST_NUMBER else None
    if number is None:
        return text
    top = Fraction(number["top"].replace(",", ""))
    bottom = Fraction((number["bottom"] or "1").replace(",", ""))
    return f"{number['currency']}{top / bottom}{number['unit'].strip()}" if bottom else text


def _as_latex_fraction(glyph: re.Match[str]) -> str:
    top, bottom = unicodedata.normalize("NFKC", glyph[0]).split("\u2044")
    return f"\\frac{{{top}}}{{{bottom}}}"


def _as_division(fraction: re.Match[str]) -> str:
    # The space keeps the mixed number 1½ apart from 11/2.
    mixed = fraction.string[: fraction.start()][-1:].isdigit()
    return f"{' ' * mixed}{fraction[1] or fraction[2]}/{fraction[3] or fraction[4]}"
