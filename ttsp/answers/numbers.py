"""The one reader of printed numbers, for the vote, the schema and the second reading."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal

from .equivalence import DASHES, NUMBER_WORDS

# By the power of ten that each stands for.
_SCALE_WORDS = {
    3: "k thousand",
    4: "万",
    5: "lakh",
    6: "m mn mio million",
    7: "crore",
    8: "亿",
    9: "b bn mrd billion",
    12: "trillion",
}
SCALES = {word: power for power, words in _SCALE_WORDS.items() for word in words.split()}
_SCALE = "|".join(word for word in SCALES if not re.fullmatch("[a-z]", word))
_CURRENCY = r"""
    (?: [A-Z]{0,2} [$£¥\u20a0-\u20c0]
      | (?<![A-Za-z])
        (?: R[Mps]\.? | kr\.? | zł | USD | EUR | GBP | CHF | INR | JPY | CNY | CAD | AUD )
        (?![A-Za-z]) )
"""
_DIGITS = r"\d++ (?: [.,'’] \d++ )*+ | \. \d++"
_GROUPED_BY_SPACES = r"[1-9]\d{0,2} (?: [ ] \d{3} (?!\d) )++ (?: [.,] \d++ )?+"
# -US$1,408.50, (62.40) or RM8.60, but no part of 03/20/2023, 10:45, A17 or INV-2024.
_NUMBER = rf"""
    (?P<bound> [<>≤≥~±] [ ]? )? (?P<bracket> \( [ ]? )?
    (?P<minus> (?<![\w-]) [-—] | (?<![\w-]) (?<!\d[ ]) [-—] [ ] )?         # 3 - 5 is a range.
    (?: (?P<currency> {_CURRENCY} ) [ ]? (?P<late_minus> - [ ]? )?
      | (?<![\w.]) (?<! \d [,/:'’-] ) (?<! [^\W\d] - )
      | (?<= [\u3040-\u9fff] )                                             # 合计1408
      | (?<= [^\W\d_] ) (?= \d [\d.,]{{0,20}} [.,] \d\d (?!\d) )           # kr1408,50
      | (?<= \.\. ) (?=\d) )                                               # Total....8.60
    (?P<digits> %s )
    (?! [.,/:'’-] \d | [A-Za-z]{{1,9}} \d )
    (?: (?P<scale> [kKM] | (?(currency) [mbB] | (?!) ) | [ ]? (?i: {_SCALE} ) ) (?![A-Za-z]) )?
    (?: [ ]? (?P<late_currency> {_CURRENCY} ) (?! [ ]? -? \d ) )?
    (?P<after> - (?!\w) | [ ]? %%? \) )?
"""
# What may change a number, but cannot be read for sure. Its meaning then stays open.
_OPEN_SIGN_BEFORE = re.compile(
    r"""
    (?: (?<![\w-]) [-(] [^\W\d]{1,3} \.? [ ]?      # -Kč 5, in a currency that we do not know
      | (?<!\S) - [ ]? \S{0,3}? \t                 # A dash at the far edge of the cell
      | [▲△] [ ]?
    ) \Z
    """,
    re.VERBOSE,
)
_OPEN_SIGN_AFTER = re.compile(r"[ ]? (?i: CR | DR ) \b | [ ] - (?= [\t\n] | \Z )", re.VERBOSE)
_OPEN_SIZE_AFTER = re.compile(r"[ ] \d / \d\d? \b (?!/) | [ ]? [x×] [ ]? 10\^ | \^", re.VERBOSE)
_PLAIN, _SPACED = (re.compile(_NUMBER % form, re.VERBOSE) for form in (_DIGITS, _GROUPED_BY_SPACES))
_PERCENT = re.compile(r"\s*%?")
# 1,408,000 or, in India, 14,08,000.
_THOUSANDS = re.compile(r"[1-9]\d{0,2} (?: (\D) \d{2,3} )*? (\D) \d{3}", re.VERBOSE)
LONGEST_NUMBER = 40


@dataclass(frozen=True)
class Number:
    start: int
    end: int
    """Of its digits."""
    meanings: frozenset[Decimal]
    """All that it may mean."""
    sure: Decimal | None
    """What it means, unless the text leaves that open."""
    currency: str


def numbers_in(text: str) -> list[Number]:
    """The text's plain cases, such as 12.50 or 1.027.500, say how to read the others."""
    text = text.translate(DASHES)
    plain = [found for found in _PLAIN.finditer(text) if len(found["digits"]) <= LONGEST_NUMBER]
    marks = {_decimal_mark_shown_by(found["digits"]) for found in plain} - {None}
    mark = marks.pop() if len(marks) == 1 else None
    numbers = {found.start("digits"): _number(found, mark) for found in plain}
    return [*_with_spaced_groups(text, numbers, mark), *numbers.values()]


def number_meant_by(value: str) -> Number | None:
    """If the value is one number, with at most a currency or a percent sign."""
    text = value.strip().translate(DASHES)
    for pattern in (_SPACED, _PLAIN) if len(text) <= LONGEST_NUMBER else ():
        found = pattern.match(text)
        if found and not found["bound"] and _PERCENT.fullmatch(text, found.end()):
            return _number(found, None)
    return None


def _with_spaced_groups(text: str, parts: dict[int, Number], mark: str | None) -> Iterator[Number]:
    """2 150.00 may be one number or two, so its `parts` are no longer sure."""
    for found in _SPACED.finditer(text):
        for at in parts.keys() & range(*found.span("digits")):
            parts[at] = replace(parts[at], sure=None)
        whole = _number(found, mark)
        is_one = " 0" in found["digits"] or "," in found["digits"] or mark == ","
        yield whole if is_one else replace(whole, sure=None)


def _number(found: re.Match[str], mark: str | None) -> Number:
    text, digits, after = found.string, found["digits"], found["after"] or ""
    by_mark = _amounts(digits)
    amounts = {by_mark[mark]} if mark in by_mark else set(by_mark.values())
    unscaled = amounts if found["scale"] else set()
    if found["scale"]:
        amounts = {amount.scaleb(SCALES[found["scale"].strip().lower()]) for amount in amounts}
    # Accounts write a loss in brackets or with a late dash, but an aside looks the same.
    is_a_loss = after == "-" or bool(found["bracket"] and after)
    has_open_sign = _OPEN_SIGN_AFTER.match(text, found.end()) or _OPEN_SIGN_BEFORE.search(
        text, max(0, found.start() - 6), found.start()
    )
    if found["minus"] or found["late_minus"] or is_a_loss:
        amounts = {-amount for amount in amounts}
    other_sign = {-amount for amount in amounts} if is_a_loss or has_open_sign else set()
    has_open_size = found["bound"] or _OPEN_SIZE_AFTER.match(text, found.end())
    is_open = has_open_sign or has_open_size or re.match(r"0\d", digits)
    sure = next(iter(amounts)) if len(amounts) == 1 and not is_open else None
    currency = (found["currency"] or found["late_currency"] or "").rstrip(".")
    return Number(*found.span("digits"), frozenset(amounts | other_sign | unscaled), sure, currency)


def _amounts(digits: str) -> dict[str | None, Decimal]:
    """By the decimal mark: 1,408 is a whole number in one country, and a fraction in another."""
    amounts: dict[str | None, Decimal] = {}
    for mark in ".,":
        whole, _, fraction = digits.partition(mark)
        if (not whole or _is_whole(whole)) and (mark not in digits or fraction.isdigit()):
            whole_digits = re.sub(r"\D", "", whole)
            amounts[mark] = Decimal(f"{whole_digits or 0}.{fraction}".rstrip("."))
    return amounts


def _is_whole(digits: str) -> bool:
    grouped = _THOUSANDS.fullmatch(digits)
    return digits.isdigit() or bool(grouped and grouped[1] in (None, grouped[2]))


def _decimal_mark_shown_by(digits: str) -> str | None:
    """A mark before one digit shows nothing, since a version or a section has one too."""
    by_mark = _amounts(digits)
    is_telling = len(by_mark) == 1 and not re.fullmatch(r"\d*[.,]\d", digits)
    return next(iter(by_mark)) if is_telling else None


def number_in(text: str) -> int | None:
    """The first whole number that a text gives, in digits or as an English word."""
    words = (NUMBER_WORDS.get(word, word) for word in re.findall(r"\d+|[a-z]+", text.lower()))
    return next((int(word) for word in words if word.isdecimal() and len(word) < 7), None)
