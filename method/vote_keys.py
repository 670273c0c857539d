"""Answers vote together if they differ only in punctuation, spacing or an omitted unit."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache

from .equivalence import NUMBER_WORDS, answer_class, folded
from .records import Trace

VoteKey = tuple[str, str]
"""What an answer says, and its unit."""

# Each unit's spellings, the first of which names it. Million, k and 万 are part of the number.
_UNITS = """
    $ dollar usd us$ 美元|€ euro eur|£ gbp|¥ yen yuan 元|₹ rupee|¢ cent|% percent
    |° degree deg 度|°c celsius degreescelsius 摄氏度|°f fahrenheit degreesfahrenheit
    |in inch inches " 英寸|ft foot feet '|yd yard|mi mile|nm|μm um micron|cm^2|m^2|cm^3|m^3
    |mm millimeter millimetre 毫米|cm centimeter centimetre 厘米|m meter metre 米
    |km kilometer kilometre 公里 千米|mph|km/h kph kmh|m/s|rpm
    |mg|g gram 克|kg kilogram 千克 公斤|lb|pound|oz ounce|ton tonne 吨
    |ml milliliter millilitre 毫升|cl|l liter litre 升|gal gallon|floz
    |ms|s sec second 秒|min minute 分钟|h hr hour 小时|day 天|week|month|yr year yearsold 年 岁
    |am|pm|o'clock|hz|khz|mhz|ghz|fps|db|pa|kpa|mpa|bar|psi|ppm|kj|kcal|cal calorie|hp
    |mv|v volt|kv|megav|mw|w watt|kw|megaw megawatt|kwh|ma|amp ampere|mah|ω ohm
    |kb|mb|gb|tb|kbit|mbit|gbit|px pixel|dpi
    |people person 人|men|women|children|个|只|辆|张|件|本|条|次|层|台|位|名|种
"""
_UNIT_NAMES = {
    spelling + plural: spellings.split()[0]
    for plural in ("s", "")
    for spellings in _UNITS.split("|")
    for spelling in spellings.split()
    if not plural or len(spelling) > 1
}
_MULTIPLIER = r"(?!\w*(?:illion|thousand|hundred|dozen|lakh|crore|third|th|halve|half|quarter)s?$)"
_COUNTED, _ONE_THING = (re.compile(_MULTIPLIER + noun) for noun in ("[a-z]{2,}[^su]s", "[a-z]{4,}"))
_NUMBER = r"[-+]?\.?\d(?:[\d.,:/]|e[-+]?\d)*"
_QUANTITY = re.compile(rf"(us\$|[$€£¥₹]?) ?({_NUMBER}(?: ?[-~] ?{_NUMBER})?) ?-?(\D*|c?m\^[23])")
_ARTICLE = re.compile(r"(?:^an?|\bthe) (?=[^\W\d]{2})(?!(?:and|or)\b)")  # Not vitamin A's.
_LEADING_WORDS = (
    NUMBER_WORDS | {word: str(n) for n, word in enumerate("零一二三四五六七八九十")} | {"两": "2"}
)
# What folding would lose: case in a unit, raised digits, and a decade's s.
_PROTECTED: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"(?<=\d) ?M(?=[WV]\b)", " mega"),
    (r"(?<=\d) ?([KMG])b\b", r" \1bit"),
    (r"(?<=\d)M\b", " million"),
    (r"\b(\d{3}0)'?s\b", r"\1 s decade"),
    (r"[⁰¹²³⁴-⁹⁻]+", lambda raised: "^" + unicodedata.normalize("NFKC", raised[0])),
    (r"(?<=\d) ?× ?(?=\d)", "x"),
    (r"—+", "-"),
]
_MATHS = re.compile(
    r"[=+^\\*<>]|^[(\[].*,.*[)\]]$|^[^a-z]*[xyzn][^a-z]*$|^[^a-z]*[a-z](?:[^a-z]+[a-z])+[^a-z]*$"
)
_DATE_NAME = (
    r"(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|may"
    r"|(?:jan|feb|mar|apr|jun|jul|aug|sep|oct|nov|dec)[a-z]*|周.|星期.)"
)
_RANGES = re.compile(
    rf"(\b{_DATE_NAME})\.? ?[-~] ?(?={_DATE_NAME}\b)|(\d ?[a-z%]{{0,2}}) ?[-~] ?(?=[-$€£.]?\d)"
)
_TELEPHONE = re.compile(r"\(?\d{2,4}\)?(?:[- ]\d{3,4}){1,2}[- ]\d{4}")
_RANGE, _GAP, _MINUS = "\uf000", "\uf001", "\uf002"  # Marks that outlive the punctuation.


@lru_cache(maxsize=4096)
def vote_key(answer: str) -> VoteKey:
    for pattern, replacement in _PROTECTED:
        answer = re.sub(pattern, replacement, answer)
    text = folded(answer, _ARTICLE)
    if wrapped := re.fullmatch(r"[(\[「【《]([^,()\[\]$€£]+)[)\]」】》]", text):
        text = wrapped[1]
    word = re.match(r"[a-z]+(?= )|[^\0-\x7f]", text)
    counted = (
        _LEADING_WORDS[word[0]] + text[word.end() :] if word and word[0] in _LEADING_WORDS else text
    )
    if quantity := _QUANTITY.fullmatch(counted):
        written, number = re.sub(r"[ .]", "", quantity[1] + quantity[3]), answer_class(quantity[2])
        is_noun = (_ONE_THING if number == "1" else _COUNTED).fullmatch(
            written
        ) and " " not in quantity[3]
        unit = _UNIT_NAMES.get(written) or (written if is_noun else "")
        if unit or not written:
            return _bare(number), unit
        text = f"{quantity[1]}{number}{quantity[3]}"
    return _bare(text) or text, ""


def _bare(text: str) -> str:
    """Without the marks that cannot change a meaning. Between digits, every mark can."""
    if _TELEPHONE.fullmatch(text):
        return re.sub(r"\D", "", text)
    text = re.sub(
        r"(?<![\d,(\[])\d{1,3}(?:,\d{3})+(?![\d,])", lambda n: n[0].replace(",", ""), text
    )
    if _MATHS.search(re.sub(r"(?<![a-z])[a-z]\.", "ab", text)):
        text = re.sub(r"(?<=\d) (?=\d)", _GAP, text)
        return text.replace(" ", "").replace("、", ",")
    text = _RANGES.sub(lambda span: (span[1] or span[2]) + _RANGE, text)
    text = re.sub(r"(?<![^\W_])-(?=[$€£.]?\d)|^- (?=\d)|-$", _MINUS, text)
    text = re.sub(r"(?<=\d)[ ,;、·•_()\[\]]+(?=\.?\d)", _GAP, text)
    kept_by_digits = r"(?<![^\W\d])\.\d|\d:\d|\d['\"!]|^[a-z]'+$|^\([$€£]"
    return re.sub(
        rf"({kept_by_digits})|[-\s.,:;!?'\"“”‘`_@()\[\]·•—。、「」《》]|^/+|/$",
        lambda mark: mark[1] or "",
        text,
    )


def classes(keys: Iterable[VoteKey]) -> list[VoteKey]:
    """A bare number takes the unit that others give it, unless two units compete."""
    listed = list(keys)
    units: dict[str, set[str]] = {}
    for core, unit in listed:
        units.setdefault(core, set()).update(filter(None, [unit]))
    for named in units.values():  # Degrees are whichever scale another answer names.
        if named & {"°c", "°f"}:
            named.discard("°")
    return [(core, min(units[core]) if len(units[core]) == 1 else unit) for core, unit in listed]


def same_answer(first: str, second: str) -> bool:
    return len(set(classes(map(vote_key, (first, second))))) == 1


def classes_of(traces: Iterable[Trace]) -> list[VoteKey]:
    """By the keys that the traces were stored with, so that no later rule changes their vote."""
    return classes(
        (t["vote_key"][0], t["vote_key"][1])
        if "vote_key" in t
        else (answer_class(t["answer"] or ""), "")
        for t in traces
    )


def backers(traces: list[Trace], answer: str | None) -> list[Trace]:
    """The traces that vote with `answer`, which is the spelling of one of them."""
    keys = classes_of(traces)
    own = {
        key for trace, key in zip(traces, keys, strict=True) if answer and trace["answer"] == answer
    }
    return [trace for trace, key in zip(traces, keys, strict=True) if key in own]
