"""Finding a value among a page's words, however it is printed, but never with another digit."""

import re
import unicodedata
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from ..answers.equivalence import with_ascii_digits
from ..boxes import enclosing
from ..records import Box
from .dates import Day, dates_in, days_of, is_among

Span = tuple[int, int]

_SYMBOLS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "CNY": "¥", "INR": "₹"}
_CURRENCY = r"(?: [$€£¥₹] | RM | Rs\.? | USD | EUR | GBP | CHF )"
_DIGITS = r"\d+ (?: [.,'’] \d+ )*"
_GROUPED_BY_SPACES = r"\d{1,3} (?: [ ] \d{3} )+ (?: [.,] \d+ )?"
# 1.408,50 or RM8.60, but no part of 03/20/2023, 10:45 or A17.
_NUMBER = rf"""
    (?P<minus> (?<!\w) [-−(] )?
    (?: {_CURRENCY} [ ]? (?P<late_minus> - )?
      | (?<!\w) (?<! \d [.,/:'’-] ) (?<! [$€£¥₹] \. )
      | (?<= [\u3040-\u9fff] )                                       # 合计1408
      | (?<= [^\W\d_] ) (?= [\d.,]{{1,20}} [.,] \d\d (?!\d) ) )      # kr1408,50
    (?P<digits> %s )
    (?! \d | [.,/:'’-] \d ) (?P<after> - (?!\w) | \) )?
"""
_CENTS = r"(?<= [$€£¥₹] ) \. \d\d"
_NUMBERS = [
    re.compile(_NUMBER % form, re.VERBOSE) for form in (_DIGITS, _GROUPED_BY_SPACES, _CENTS)
]
_MINUS = re.compile(r"(?<!\w)[-−]\d")
# A value such as "$ -1,200.50" or "15%". With a leading zero it is a code.
_AMOUNT = re.compile(
    rf"""
    [-−]? {_CURRENCY}? [ ]? [-−]? (?! 0\d ) {_DIGITS} [ ]? (?: {_CURRENCY} | % )?
    """,
    re.VERBOSE,
)
# 1,408,000 or, in India, 14,08,000.
_THOUSANDS = re.compile(r"[1-9]\d{0,2} (?: (\D) \d{2,3} )*? (\D) \d{3}", re.VERBOSE)


class Word(NamedTuple):
    text: str
    box: Box


class Printed:
    """Words in reading order, and the places where they spell a value."""

    def __init__(self, words: Sequence[Word]) -> None:
        self.words = words
        texts = [_plain(word.text) for word in words]
        self._text = " ".join(texts)
        self._starts = [0, *accumulate(len(text) + 1 for text in texts)]

    def find(self, value: str | float) -> list[Box]:
        spans = self._spans(_plain(value).strip() if isinstance(value, str) else value)
        return [self._box(span) for span in sorted(set(spans))]

    def _spans(self, value: str | float) -> Iterator[Span]:
        if not isinstance(value, str):
            yield from self._of_number({Decimal(repr(value))})
        elif _AMOUNT.fullmatch(value):
            amounts = (amounts for _, amounts in _numbers_in(value))
            yield from self._of_number(_likeliest(next(amounts, set()), value))
        elif days := days_of(value):
            yield from self._of_date(value, days)
        else:
            yield from self._of_text(value)
            if value in _SYMBOLS:
                yield from self._of_text(_SYMBOLS[value])
        if str(value).isdigit() and len(str(value)) > 4:  # A long number may be printed in groups.
            yield from self._of_text(str(value))

    def _of_number(self, wanted: set[Decimal]) -> Iterator[Span]:
        return (span for span, amounts in self._numbers if amounts & wanted)

    def _of_date(self, value: str, days: set[Day]) -> Iterator[Span]:
        """04/03 and 03/04 may mean one day, but then the value has its digits the wrong way."""
        for start, end, printed in self._dates:
            is_clear = len(days) == 1 or len(printed) == 1
            is_in_order = _numbers_of(self._text[start:end])[:2] == _numbers_of(value)[:2]
            if (is_clear or is_in_order) and any(is_among(day, printed) for day in days):
                yield start, end
        for start, end in self._of_text(value):  # A code may only look like a date.
            groups = _numbers_of(self._text[start:end])
            if len(groups) == 1 or groups == _numbers_of(value):
                yield start, end

    def _of_text(self, value: str) -> Iterator[Span]:
        """Case, spaces and marks may differ. It may not begin or end inside a word."""
        letters, places = self._letters
        wanted, _ = _letters_of(value)
        if not wanted:
            yield from (
                found.span() for found in re.finditer(re.escape(value), self._text) if value
            )
            return
        for found in re.finditer(f"(?={re.escape(wanted)})", letters):
            start, end = places[found.start()], places[found.start() + len(wanted) - 1] + 1
            is_whole = not (self._continues(start - 1, -1) or self._continues(end, 1))
            is_negative = bool(start and _MINUS.match(self._text, start - 1))
            has_its_sign = is_negative == bool(_MINUS.match(value))
            if is_whole and has_its_sign and _decimals(self._text[start:end]) == _decimals(value):
                yield start, end

    def _continues(self, at: int, step: int) -> bool:
        """Whether the character beside a match belongs to the same word or number."""
        inner, outer, beyond = (
            self._text[place] if 0 <= place < len(self._text) else " "
            for place in (at - step, at, at + step)
        )
        if inner.isdigit():
            return outer.isdigit() or (outer in ".," and beyond.isdigit())
        return outer.isalpha() and unicodedata.east_asian_width(outer) != "W"

    @cached_property
    def _letters(self) -> tuple[str, list[int]]:
        return _letters_of(self._text)

    @cached_property
    def _numbers(self) -> list[tuple[Span, set[Decimal]]]:
        return list(_numbers_in(self._text))

    @cached_property
    def _dates(self) -> list[tuple[int, int, set[Day]]]:
        return list(dates_in(self._text))

    def _box(self, span: Span) -> Box:
        first, last = (bisect_right(self._starts, at) - 1 for at in (span[0], span[1] - 1))
        return enclosing([word.box for word in self.words[first : last + 1]])


def _plain(text: str) -> str:
    return with_ascii_digits(unicodedata.normalize("NFKC", text))


def _letters_of(text: str) -> tuple[str, list[int]]:
    """Its letters and digits in lower case, and where each stands."""
    places = [at for at, character in enumerate(text) if character.isalnum()]
    return "".join(text[at].lower()[0] for at in places), places


def _decimals(text: str) -> list[str]:
    """The digits after each decimal mark: 1.5 kg is not 15 kg. 01.23.45 has no such mark."""
    numbers = re.findall(r"(?<![\d.,])([\d.,]*\d)([.,])(\d{1,2})(?![.,]?\d)", text)
    return [fraction for whole, mark, fraction in numbers if mark not in whole]


def _numbers_of(text: str) -> list[str]:
    return [digits.lstrip("0") for digits in re.findall(r"\d+", text)]


def _numbers_in(text: str) -> Iterator[tuple[Span, set[Decimal]]]:
    for pattern in _NUMBERS:
        for found in pattern.finditer(text):
            amounts = _amounts(found["digits"])
            if found["late_minus"] or found["minus"] in ("-", "−"):
                amounts = {-amount for amount in amounts}
            elif found["after"] == "-" or (found["minus"] and found["after"]):
                amounts |= {-amount for amount in amounts}  # As accounts write a loss.
            yield found.span("digits"), amounts


def _amounts(digits: str) -> set[Decimal]:
    """What they may mean: 1,408 is a whole number in one country, and a fraction in another."""
    amounts, digits = set(), "0" * digits.startswith(".") + digits
    if digits.isdigit() or _is_grouped(digits):
        amounts.add(Decimal(re.sub(r"\D", "", digits)))
    for point in ".,":
        whole, _, fraction = digits.rpartition(point)
        is_whole = whole.isdigit() or (_is_grouped(whole) and point not in whole)
        if is_whole and fraction.isdigit():
            amounts.add(Decimal(re.sub(r"\D", "", whole) + "." + fraction))
    return amounts


def _is_grouped(digits: str) -> bool:
    grouped = _THOUSANDS.fullmatch(digits)
    return bool(grouped and grouped[1] in (None, grouped[2]))


def _likeliest(amounts: set[Decimal], value: str) -> set[Decimal]:
    """A value that could be read in two ways is read as English writes it."""
    if len(amounts) < 2:
        return amounts
    return {(max if "," in value else min)(amounts, key=abs)}
