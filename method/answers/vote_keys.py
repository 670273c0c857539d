"""Answers vote together if they differ only in punctuation, spacing or an omitted unit."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache

from ..records import Trace
from .equivalence import NUMBER_WORDS, answer_class, folded

VoteKey = tuple[str, str]
"""What an answer says, and its unit."""

# Each unit's spellings, the first of which names it. Million, k and 万 are part of the number.
_UNITS = """
    $ dollar usd us$ 美元|€ euro eur|£ gbp|¥ yen yuan jpy cny rmb 元 块|₹ rupee inr|chf
    |¢ cent|% percent
    |° degree deg 度|°c celsius degreescelsius 摄氏度|°f fahrenheit degreesfahrenheit
    |in inch inches " 英寸|ft foot feet '|yd yard|mi mile|nm|μm um micron
    |mm^2|cm^2|m^2 sqm 平方米|km^2 平方公里|sqft ft^2 squarefeet|cm^3|m^3 立方米|acre|ha hectare
    |mm millimeter millimetre 毫米|cm centimeter centimetre 厘米|m meter metre 米
    |km kilometer kilometre 公里 千米|mph|km/h kph kmh|m/s|rpm
    |mg|g gram 克|kg kilogram 千克 公斤|lb|pound|oz ounce|ton tonne 吨
    |ml milliliter millilitre 毫升|cl|l liter litre 升|gal gallon|floz
    |ms|s sec second 秒|min minute 分钟|h hr hour 小时|day 天|week|month|yr year yearsold 年 岁
    |am|pm|o'clock|hz|khz|mhz|ghz|fps|db|pa|kpa|mpa|bar|psi|ppm|kj|kcal|cal calorie|hp
    |mv|v volt|kv|megav|mw|w watt|kw|megaw megawatt|kwh|ma|amp ampere|mah
    |ω ohm|mω|kω|megaω|μf uf|nf|pf|kn|mg/dl|mmhg|bpm|kbps|mbps|gbps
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
_CURRENCY = r"us\$|usd|eur|gbp|jpy|cny|rmb|inr|chf|[$€£¥₹]?"
_QUANTITY = re.compile(
    rf"({_CURRENCY}) ?({_NUMBER}(?: ?[-~] ?{_NUMBER})?) ?(?:-(?=\w))?(\D*|(?:[cmk]?m|ft)\^[23])"
)
_ARTICLE = re.compile(r"(?:^an?|\bthe) (?=[^\W\d]{2})(?!(?:and|or)\b)")  # Not vitamin A's.
_LEADING_WORDS = (
    NUMBER_WORDS | {word: str(n) for n, word in enumerate("零一二三四五六七八九十")} | {"两": "2"}
)
_LATEX = {"Omega": "Ω", "mu": "μ", "times": "×", "sim": "~"}
# What folding would lose: case in a unit, raised digits, and a decade's s.
_PROTECTED: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"\\(Omega|mu|times|sim)(?![a-zA-Z]) ?", lambda name: _LATEX[name[1]]),
    (r"^([XYZN])-(?=\d+$)", r"\1"),  # X-15 is a name, and x-15 a difference.
    (r"(?<=\d) ?M(?=[WVΩ\u2126]\b)", " mega"),
    (r"(?<=\d) ?([KMG])b\b", r" \1bit"),
    (r"(?<=\d)M\b", " million"),
    (r"\b(\d{3}0)'?s\b", r"\1 s decade"),
    (r"[⁰¹²³⁴-⁹⁻]+", lambda raised: "^" + unicodedata.normalize("NFKC", raised[0])),
    (r"(?<=\d) ?× ?(?=\d)", "x"),
    (r"—+", "-"),
    (r"^[-−]([$€£¥₹])", r"\1-"),
    (r"^(?:\d\d?|\d{3}(?= 0))(?: \d{3})+$", lambda thousands: thousands[0].replace(" ", "")),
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
_TELEPHONE = re.compile(r"(?:\+?\d{1,3}[- ])?\(?\d{2,4}\)?(?:[- ]\d{3,4}){1,2}[- ]\d{4}")
_ASKS_FOR_A_LABEL = re.compile(
    r"(?i)\b(?:version|firmware|release|revision|(?:section|clause|figure|table) number|date"
    r"|(?:what|which) (?:section|clause|figure|table))\b|版本|日期|编号"
)
_ASKS_FOR_A_FRACTION = re.compile(r"(?i)fraction|probabilit|proportion|\bratio\b|分之几|概率|比例")
_RANGE, _GAP, _MINUS = "\uf000", "\uf001", "\uf002"  # Marks that outlive the punctuation.


@lru_cache(maxsize=4096)
def vote_key(answer: str, question: str = "") -> VoteKey:
    for pattern, replacement in _PROTECTED:
        answer = re.sub(pattern, replacement, answer)
    text = folded(answer, _ARTICLE)
    # In accounts, (234.50) is negative.
    if wrapped := re.fullmatch(r"(?!\(\d+\.\d)[(\[「【《]([^,()\[\]$€£]+)[)\]」】》]", text):
        text = wrapped[1]
    word = re.match(r"[a-z]+(?= )|[^\0-\x7f]", text)
    counted = (
        _LEADING_WORDS[word[0]] + text[word.end() :] if word and word[0] in _LEADING_WORDS else text
    )
    if quantity := _QUANTITY.fullmatch(counted):
        written, number = re.sub(r"[ .]", "", quantity[1] + quantity[3]), answer_class(quantity[2])
        if _is_label(quantity[2], answer, question):
            number = quantity[2]
        is_name = answer.rpartition(" ")[2].istitle()  # As in 1 March, or 100 Flowers.
        noun = _ONE_THING if number == "1" else _COUNTED
        is_noun = noun.fullmatch(written) and " " not in quantity[3] and not is_name
        unit = _UNIT_NAMES.get(written) or (written if is_noun else "")
        if unit or not written:
            return _bare(number), unit
        text = f"{quantity[1]}{number}{quantity[3]}"
    return _bare(text) or text, ""


def _is_label(number: str, answer: str, question: str) -> bool:
    """Version 3.10 is not 3.1, and a date or a blood pressure is no fraction to be reduced."""
    if re.fullmatch(r"\d+/\d+", number):
        return "/" in answer and not _ASKS_FOR_A_FRACTION.search(question)
    return bool(re.fullmatch(r"\d+\.\d*[1-9]0+", number) and _ASKS_FOR_A_LABEL.search(question))


def _bare(text: str) -> str:
    """Without the marks that cannot change a meaning. Between digits, every mark can."""
    if re.fullmatch(r"[\w.+-]+@[\w-]+\.[\w.-]+", text):  # In an address, too, every mark counts.
        return text
    if _TELEPHONE.fullmatch(text):
        return re.sub(r"\D", "", text)
    text = re.sub(
        r"(?<![\d,(\[])\d{1,3}(?:,\d{3})+(?![\d,])", lambda n: n[0].replace(",", ""), text
    )
    if _MATHS.search(re.sub(r"(?<![a-z])[a-z]\.", "ab", text)):
        text = re.sub(r"(?<=\d) (?=\d)", _GAP, text)
        return text.replace(" ", "").replace("、", ",")
    text = _RANGES.sub(lambda span: (span[1] or span[2]) + _RANGE, text)
    text = re.sub(r"(?<![^\W_\u4e00-\u9fff])-(?=[$€£.]?\d)|^- (?=\d)|-$", _MINUS, text)
    text = re.sub(r"(?<=\d)[ ,;、·•_()\[\]]+(?=\.?\d)", _GAP, text)
    kept_by_digits = r"(?<![^\W\d])\.\d|\d:\d|\d['\"!]|^[a-z]'+$|^\((?:[$€£]|\d+\.\d)"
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


def same_answer(first: str, second: str, question: str = "") -> bool:
    return len(set(classes(vote_key(answer, question) for answer in (first, second)))) == 1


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
