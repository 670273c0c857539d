"""Which answers are the same answer."""

import re
import unicodedata
from fractions import Fraction

_WRAPPER = re.compile(
    r"\\(?:text(?:bf|it|rm|tt|sf|normal)?|math(?:rm|bf|it|sf|tt)|operatorname|mbox|boxed|emph)"
    r"\s*\{((?:[^{}]|\{[^{}]*\})*)\}"
)
_LAYOUT = re.compile(r"\\(?:left|right|displaystyle)(?![a-zA-Z])|\\[()\[\]!]")
# But 2**3 is a power, 138****5678 a masked number, and *123*4# a dialling code.
_EMPHASIS = re.compile(r"(?<![*0-9A-Za-z)])(\*\*?)(?=[^*\s])([^*\n]{1,1000})\1(?!\*|(?<!\*\*)\d)")
_TIE = re.compile(r"~(?=\\)|(?<=[{}])~")  # Beside LaTeX it is a space. In 9~18 it is a range.
_MATHS = re.compile(r"(?<![\\$\d])(\$\$?)([^$]+)(?<!\\)\1(?![\d$])")  # But $5-$9 is money.
_SPACE = re.compile(r"(?:\\[,;: ]|\\q?quad|\s)+")
_FRACTION = re.compile(r"\\frac\s*(?:\{([\d.+-]+)\}|(\d))\s*(?:\{([\d.+-]+)\}|(\d))")
# But 5! is a factorial, and 5' feet.
_FULL_STOP = re.compile(r"(?<![.。 ])(?:[.。 ]|(?<=[^\W\d]{2})!)+$")
_QUOTED = re.compile(r"^[\"'“‘`](.+)[\"'”`]$")
_ARTICLE = re.compile(r"\b(?:an?|the) (?=[^\W\d]{2})(?!(?:and|or)\b)")
# Digits after a leading zero are a code, such as a door number, and stay as they were read.
_DECIMAL = r"(?:(?:[1-9]\d{0,2}(?:,\d{3})+|[1-9]\d*|0)(?:\.\d*)?|\.\d+)(?:e[+-]?\d{1,2})?"
_NUMBER = re.compile(rf"([$€£¥]?)([+-]?{_DECIMAL})(?:/({_DECIMAL}))?(?![\d.,:/^])(\D*)")
_WORDS = (
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen "
    "fifteen sixteen seventeen eighteen nineteen twenty"
)
NUMBER_WORDS = {word: str(value) for value, word in enumerate(_WORDS.split())}
_SYMBOLS = str.maketrans({"²": "^2", "³": "^3", "−": "-", "–": "-", "’": "'", "\u2044": "/"})
_LONGEST_NUMBER = 100


def without_emphasis(text: str) -> str:
    return _EMPHASIS.sub(r"\2", text)


def plain_text(answer: str) -> str:
    """An answer without its LaTeX and Markdown dressing."""
    text = _TIE.sub("\uf000", answer)
    for _ in range(4):
        text = _WRAPPER.sub(r"\1", text)
    text = re.sub(r"(?<=\d)\uf000(?=-?\d)", "~", text).replace("\uf000", " ")
    text = _SPACE.sub(" ", without_emphasis(_LAYOUT.sub("", text))).strip()
    text = _MATHS.sub(r"\2", text)
    text = re.sub(r"\^\s*(?:\\circ|\{\s*\\circ\s*\})|\\degree", "°", text)
    text = re.sub(r"\\([%$&#_])", r"\1", text.replace("{,}", ","))
    return re.sub(r"\\[dt]frac", r"\\frac", text).strip()


def folded(answer: str, articles: re.Pattern[str] = _ARTICLE) -> str:
    """Without case, articles, quotation marks or dressing. Spacing and punctuation remain."""
    text = re.sub("[¼-¾⅐-⅞]", _as_latex_fraction, plain_text(answer).translate(_SYMBOLS))
    text = unicodedata.normalize("NFKC", text).casefold()
    text = _FULL_STOP.sub("", _QUOTED.sub(r"\1", _FULL_STOP.sub("", text)))
    text = articles.sub("", text) or text
    text = _FRACTION.sub(_as_division, NUMBER_WORDS.get(text, text))
    return re.sub(r"(?<=\d)~(?=[a-z])", " ", re.sub(r"\^\{(\w+)\}", r"^\1", text))


def answer_class(answer: str) -> str:
    """A key shared by answers that differ only in case, articles, dressing or number format."""
    text = re.sub(r"(?<=\W) | (?=\W)", "", folded(answer))
    text = re.sub(r"^\((\w)\)$", r"\1", text).removesuffix("°")
    number = _NUMBER.fullmatch(text) if len(text) <= _LONGEST_NUMBER else None
    if number is None:
        return text
    top, bottom = (Fraction(part.replace(",", "")) for part in (number[2], number[3] or "1"))
    return f"{number[1]}{top / bottom}{number[4].strip()}" if bottom else text


def _as_latex_fraction(glyph: re.Match[str]) -> str:
    top, bottom = unicodedata.normalize("NFKC", glyph[0]).split("\u2044")
    return f"\\frac{{{top}}}{{{bottom}}}"


def _as_division(fraction: re.Match[str]) -> str:
    # The space keeps the mixed number 1½ apart from 11/2.
    mixed = fraction.string[: fraction.start()][-1:].isdigit()
    return f"{' ' * mixed}{fraction[1] or fraction[2]}/{fraction[3] or fraction[4]}"
