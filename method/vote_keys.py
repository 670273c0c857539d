"""Answers vote together if they differ only in punctuation, spacing or an omitted unit."""

import re
from collections.abc import Iterable
from functools import lru_cache

from .equivalence import answer_class, folded
from .records import Trace

VoteKey = tuple[str, str]
"""What an answer says, and its unit."""

# Each unit's spellings, the first of which names it. Million, k and 万 are part of the number.
_UNITS = """
    $ dollar usd|€ euro eur|£ gbp|¥ yen yuan 元|₹ rupee|¢ cent|% percent|° degree deg 度|°c celsius
    |°f fahrenheit|in inch inches " 英寸|ft foot feet '|yd yard|mi mile|nm
    |mm millimeter millimetre 毫米|cm centimeter centimetre 厘米|m meter metre 米
    |km kilometer kilometre 公里 千米|mg|g gram 克
    |kg kilogram 千克 公斤|lb|pound|oz ounce|floz|ton tonne 吨|ml milliliter millilitre 毫升|cl
    |l liter litre 升|gal gallon|ms|s sec second 秒|min minute 分钟|h hr hour 小时
    |day 天|week|month|yr year yearsold 年 岁|mph|km/h kph kmh|m/s|v volt
    |w watt|kw|hz|khz|mhz|ghz|kb|mb|gb|tb|px pixel
    |rpm|psi|kcal|cm^2|m^2|cm^3|m^3|am|pm|o'clock
    |people person 人|个|只|辆|张|件|本|条|次
"""
_UNIT_NAMES = {
    spelling + plural: spellings.split()[0]
    for plural in ("s", "")
    for spellings in _UNITS.split("|")
    for spelling in spellings.split()
    if not plural or len(spelling) > 1
}
_COUNTED = re.compile(
    r"(?!\w*(?:illion|thousand|hundred|dozen|third|th|halve|quarter)s)[a-z]{2,}[^su]s"
)
_QUANTITY = re.compile(r"([$€£¥₹]?) ?([-+]?\.?\d(?:[\d.,:/]|e[-+]?\d)*) ?-?(\D*|c?m\^[23])")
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
_GROUPED_DIGITS = re.compile(r"\(?\d+\)?(?:[-/ ]\d+){2,}|\d{9,}")
_RANGE, _GAP, _MINUS = "\uf000", "\uf001", "\uf002"  # Marks that outlive the punctuation.


@lru_cache(maxsize=4096)
def vote_key(answer: str) -> VoteKey:
    text = folded(answer)
    if wrapped := re.fullmatch(r"[(\[「【《]([^,()\[\]]+)[)\]」】》]", text):
        text = wrapped[1]
    if quantity := _QUANTITY.fullmatch(text):
        written = re.sub(r"[ .]", "", quantity[1] + quantity[3])
        unit = _UNIT_NAMES.get(written) or (written if _COUNTED.fullmatch(written) else "")
        if unit or not written:
            return _bare(answer_class(quantity[2])), "" if unit == "°" else unit
        text = f"{quantity[1]}{answer_class(quantity[2])}{quantity[3]}"
    return _bare(text) or text, ""


def _bare(text: str) -> str:
    """Without the marks that cannot change a meaning. Between digits, every mark can."""
    if _GROUPED_DIGITS.fullmatch(text) and len(digits := re.sub(r"\D", "", text)) >= 9:
        return digits  # A telephone or a serial number.
    text = re.sub(
        r"(?<![\d,(\[])\d{1,3}(?:,\d{3})+(?![\d,])", lambda n: n[0].replace(",", ""), text
    )
    if _MATHS.search(re.sub(r"(?<![a-z])[a-z]\.", "ab", text)):
        text = re.sub(r"(?<=\d) (?=\d)", _GAP, text)
        return text.replace(" ", "").replace("、", ",")
    text = _RANGES.sub(lambda span: (span[1] or span[2]) + _RANGE, text)
    text = re.sub(r"(?<![^\W_])-(?=[$€£.]?\d)|-$", _MINUS, text)
    text = re.sub(r"(?<=\d)[ ,;、]+(?=\.?\d)", _GAP, text)
    kept_by_digits = r"(?<![^\W\d])\.\d|\d:\d|\d['\"!]"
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
