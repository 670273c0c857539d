"""Short answers vote together if they differ only in punctuation, spacing or an omitted unit."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache

from ..records import Intent, Trace
from .equivalence import NUMBER_WORDS, answer_class, folded, with_ascii_digits
from .numbers import number_meant_by
from .punctuation import without_idle_marks

VoteKey = tuple[str, str]
"""What an answer says, and its unit."""
ABSENT: VoteKey = ("not in the document", "")
UNSURE: VoteKey = ("cannot tell", "")
NO: VoteKey = ("no", "")
YES_OR_NO = {("yes", ""), NO}

_CHINESE_NUMBERS = {word: str(n) for n, word in enumerate("零一二三四五六七八九十")} | {"两": "2"}
_LEADING_NUMBERS = NUMBER_WORDS | _CHINESE_NUMBERS
_LATEX = {"Omega": "Ω", "mu": "μ", "times": "×", "sim": "~"}
# What folding would lose, by a text that shows it, and how that is written instead.
_PROTECTED: dict[str, tuple[str, str | Callable[[re.Match[str]], str]]] = {
    r"5\Omega": (r"\\(Omega|mu|times|sim)(?![a-zA-Z]) ?", lambda name: _LATEX[name[1]]),
    "X-15, a name": (r"^([XYZN])-(?=\d+$)", r"\1"),
    "5 MW": (r"(?<=\d) ?M(?=[WVΩ\u2126]\b)", " mega"),
    "5 Mb": (r"(?<=\d) ?([KMG])b\b", r" \1bit"),
    "5M": (r"(?<=\d)M\b", " million"),
    "1990s": (r"\b(\d{3}0)'?s\b", r"\1 s decade"),
    "10⁻³": (r"[⁰¹²³⁴-⁹⁻]+", lambda raised: "^" + unicodedata.normalize("NFKC", raised[0])),
    "3 × 4": (r"(?<=\d) ?× ?(?=\d)", "x"),
    "3—4": (r"—+", "-"),
    "-$5": (r"^[-−]([$€£¥₹])", r"\1-"),
    "12 000": (r"^(?:\d\d?|\d{3}(?= 0))(?: \d{3})+$", lambda number: number[0].replace(" ", "")),
}

# The start of "a dog" or "the dog", but not the middle of "vitamin a pills".
_ARTICLE = re.compile(r"(?: ^an? | \bthe ) [ ] (?=[^\W\d]{2}) (?! (?:and|or)\b )", re.VERBOSE)
# (red). But in accounts, (408) is negative.
_BRACKETED = re.compile(r"(?!\(\.?\d) [(\[「【《] ([^,()\[\]$€£]+) [)\]」】》]", re.VERBOSE)
_FIRST_WORD = re.compile(r"[a-z]+(?= )|[^\0-\x7f]")
_NUMBER = r"[-+]? \.? \d (?: [\d.,:/] | e[-+]?\d )*"
# $5, 3-4 cm or 12 m^2
_QUANTITY = re.compile(
    rf"""
    (?P<currency> us\$ | usd | eur | gbp | jpy | cny | rmb | inr | chf | [$€£¥₹]? ) [ ]?
    (?P<number> {_NUMBER} (?: [ ]? [-~] [ ]? {_NUMBER} )? ) [ ]? (?: -(?=\w) )?
    (?P<unit> \D* | (?: [cmk]?m | ft ) \^ [23] )
    """,
    re.VERBOSE,
)
# millions or fifths, which change the number.
_MULTIPLIER = re.compile(
    r"""
    \w* (?: illi?[ao]\w* | thousand | hundred | dozen | lakh | lac | crore
          | third | th | halve | half | quarter ) s? $
    """,
    re.VERBOSE,
)
_PLURAL_NOUN = re.compile(r"[a-z]{2,}[^su]s")
_SINGULAR_NOUN = re.compile(r"[a-z]{4,}")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}\.\d\d0")  # 1.000 is not 1 in much of the world.
_PAIR = re.compile(r"[-(]?\d+,\d+\)?")
_SLASHED = re.compile(r"\d+/\d+")
_ENDS_IN_ZERO = re.compile(r"\d+\.\d*[1-9]0+")
# 4711S or 0E12, whose letters are no unit and no exponent. But 600ML is a volume.
_CODE = re.compile(r"\d{4,} [A-Z] | \d+ E \d+ [A-Z]* | [A-Z] [ ] [A-Z]{2,} [ -]? \d+", re.VERBOSE)
# 7e12 or 3Q8 5162, where a code was asked for. But "12 34" may be two numbers.
_DIGITS_AND_LETTERS = re.compile(
    r"(?=.*\d) (?: [0-9A-Za-z]+ | (?=.*[A-Z]) [0-9A-Z ]+ )", re.VERBOSE
)
# The middle of 4QX-915, which in a code is no range.
_HYPHEN_AFTER_A_LETTER = re.compile(r"(?<=[A-Za-z]) [ ]? - [ ]? (?=\d)", re.VERBOSE)
# There are 3 glasses on the table. But not "There are no more than 3", nor "There are 3 or 4".
_SENTENCE_WITH_COUNT = re.compile(
    rf"""
    (?: there [ ] (?: are | is ) | i [ ] (?:can[ ])? (?: see | count ) | [a-z ]+ [ ] (?:shows|has) )
    [ ] (?: exactly [ ] | only [ ] | total [ ] of [ ] )?
    (?P<count> \d+ | {"|".join(NUMBER_WORDS)} )
    (?: [ ] (?! or\b | to\b | dozen | hundred | thousand | \w+illion ) [a-z ,'-]+ )?
    """,
    re.VERBOSE,
)


@lru_cache(maxsize=4096)
def vote_key(answer: str, intent: Intent | None = None) -> VoteKey:
    """With no `intent` to go by, a sentence around a number is taken for a count."""
    may_be_a_count, intent = intent is None or "count" in intent, intent or frozenset()
    if _is_code(answer, intent):
        return with_ascii_digits(re.sub("[ -]", "", answer)).casefold(), ""
    # "There is 1 cat" must not vote with "There is 1 dog", unless only the number was asked for.
    if may_be_a_count and (count := _count_in_sentence(answer)):
        return count, ""
    if not _PAIR.fullmatch(answer):  # A bare 1,2 may be a pair, and stays as it is.
        answer = with_a_decimal_point(answer)
    for pattern, replacement in _PROTECTED.values():
        answer = re.sub(pattern, replacement, answer)
    text = folded(answer, _ARTICLE)
    if bracketed := _BRACKETED.fullmatch(text):
        text = bracketed[1]
    if quantity := _QUANTITY.fullmatch(_with_leading_digits(text)):
        number = quantity["number"]
        if not _is_label(number, answer, intent):
            number = answer_class(number)
        unit = _unit_of(quantity, number, answer)
        if "count" in intent and unit and unit not in MEASURES:  # 7 people, or 7 helmets.
            unit = ""
        if unit is not None:
            return without_idle_marks(number), unit
        text = f"{quantity['currency']}{number}{quantity['unit']}"
    return without_idle_marks(text) or text, ""


def with_a_decimal_point(answer: str) -> str:
    """1.408,50 as 1408.50."""
    number = number_meant_by(answer) if "," in answer else None
    if number is None or number.sure is None:
        return answer
    return f"{number.currency}{number.sure.normalize():f}{'%' if answer.endswith('%') else ''}"


def _count_in_sentence(answer: str) -> str | None:
    sentence = _SENTENCE_WITH_COUNT.fullmatch(folded(answer))
    return NUMBER_WORDS.get(sentence["count"], sentence["count"]) if sentence else None


def _is_code(answer: str, intent: Intent) -> bool:
    if "code" in intent and _DIGITS_AND_LETTERS.fullmatch(_HYPHEN_AFTER_A_LETTER.sub("", answer)):
        return True
    return bool(_CODE.fullmatch(answer))


def _with_leading_digits(text: str) -> str:
    word = _FIRST_WORD.match(text)
    if word and word[0] in _LEADING_NUMBERS:
        return _LEADING_NUMBERS[word[0]] + text[word.end() :]
    return text


def _unit_of(quantity: re.Match[str], number: str, answer: str) -> str | None:
    """A known unit, the thing counted, or nothing. None if the words are more than a unit."""
    written = re.sub(r"[ .]", "", quantity["currency"] + quantity["unit"])
    if not written or written in UNIT_NAMES:
        return UNIT_NAMES.get(written, "")
    is_name = answer.rpartition(" ")[2].istitle()  # As in 1 March, or 100 Flowers.
    if is_name or " " in quantity["unit"] or _MULTIPLIER.match(written):
        return None
    noun = _SINGULAR_NOUN if number == "1" else _PLURAL_NOUN
    return written if noun.fullmatch(written) else None


def _is_label(number: str, answer: str, intent: Intent) -> bool:
    """Version 3.10 is not 3.1, and a date or a blood pressure is no fraction to be reduced."""
    if _SLASHED.fullmatch(number):
        return "/" in answer and "fraction" not in intent
    if _MAYBE_THOUSANDS.fullmatch(number):
        return True
    return "label" in intent and bool(_ENDS_IN_ZERO.fullmatch(number))


def classes(keys: Iterable[VoteKey]) -> list[VoteKey]:
    """A bare number takes the unit that others give it, unless two units compete.

    Beside a yes or a no, "Not there" is a no.
    """
    listed = list(keys)
    if YES_OR_NO.intersection(listed):
        listed = [NO if key == ABSENT else key for key in listed]
    units: dict[str, set[str]] = {}
    for core, unit in listed:
        units.setdefault(core, set()).update(filter(None, [unit]))
    for named in units.values():
        named -= {vague for vague, exact in VAGUE_UNITS.items() if named & exact}
    return [(core, min(units[core]) if len(units[core]) == 1 else unit) for core, unit in listed]


def same_answer(first: str, second: str, intent: Intent | None = None) -> bool:
    return len(set(classes(vote_key(answer, intent) for answer in (first, second)))) == 1


def classes_of(traces: Iterable[Trace]) -> list[VoteKey]:
    """By the keys that the traces were stored with, so that no later rule changes their vote."""
    return classes(
        (t["vote_key"][0], t["vote_key"][1])
        if "vote_key" in t
        else (answer_class(t["answer"] or ""), "")
        for t in traces
    )


# The units that an answer may name or leave out.
# Between bars, one unit's spellings. The first names it. Million, k and 万 are part of the number.
_UNITS = {
    "money": (
        "$ dollar usd us$ 美元 | € euro eur | £ gbp | "
        "¥ | yen jpy | yuan cny rmb 元 块 | ₹ rupee inr | chf | ¢ cent"
    ),
    "share": ("% percent"),
    "angle and temperature": (
        "° degree deg 度 | °c celsius degreescelsius 摄氏度 | °f fahrenheit degreesfahrenheit"
    ),
    "length": ("in inch inches \" 英寸 | ft foot feet ' | yd yard | mi mile | nm | μm um micron"),
    "area and volume": (
        "mm^2 | cm^2 | m^2 sqm 平方米 | km^2 平方公里 | sqft ft^2 squarefeet | cm^3 | "
        "m^3 立方米 | acre | ha hectare"
    ),
    "metric length": (
        "mm millimeter millimetre 毫米 | cm centimeter centimetre 厘米 | "
        "m meter metre 米 | km kilometer kilometre 公里 千米"
    ),
    "speed": ("mph | km/h kph kmh | m/s | rpm"),
    "weight": ("mg | g gram 克 | kg kilogram 千克 公斤 | lb | pound | oz ounce | ton tonne 吨"),
    "liquid": ("ml milliliter millilitre 毫升 | cl | l liter litre 升 | gal gallon | floz"),
    "time": (
        "ms | s sec second 秒 | min minute 分钟 | h hr hour 小时 | day 天 | week | "
        "month | yr year yearsold 年 岁 | am | pm | o'clock"
    ),
    "physics": (
        "hz | khz | mhz | ghz | fps | db | pa | kpa | mpa | bar | psi | ppm | kj | "
        "kcal | cal calorie | hp"
    ),
    "electricity": (
        "mv | v volt | kv | megav | mw | w watt | kw | megaw megawatt | kwh | ma | "
        "amp ampere | mah | ω ohm | mω | kω | megaω | μf uf | nf | pf"
    ),
    "other measures": ("kn | mg/dl | mmhg | bpm | kbps | mbps | gbps"),
    "computing": ("kb | mb | gb | tb | kbit | mbit | gbit | px pixel | dpi"),
    "things counted": (
        "people person 人 | men | women | children | 个 | 只 | 辆 | 张 | 件 | 本 | 条 | "
        "次 | 层 | 台 | 位 | 名 | 种"
    ),
}
VAGUE_UNITS = {"°": {"°c", "°f"}, "¥": {"yen", "yuan"}}
"""Each is whichever of these another answer names."""
_SPELLINGS = [unit.split() for kind in _UNITS.values() for unit in kind.split("|")]
_PLURALS = {f"{word}s": unit[0] for unit in _SPELLINGS for word in unit if len(word) > 1}
UNIT_NAMES = _PLURALS | {word: unit[0] for unit in _SPELLINGS for word in unit}

MEASURES = set(UNIT_NAMES.values()) - set(_UNITS["things counted"].split())
