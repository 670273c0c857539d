"""Finding a value among a page's words: all of it, with its sign and its size."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from rapidfuzz import fuzz
from rapidfuzz.distance import Levenshtein

from ...answers.dates import Day, dates_in, days_of, is_among
from ...answers.likeness import is_negation
from ...answers.numbers import Number, number_meant_by, numbers_in
from ...boxes import enclosing
from ...records import Box
from .lines import Lines, Word, folded_text

Span = tuple[int, int, bool]
"""Its start and end in the text, and whether it can mean nothing but the value."""

LEAST_DIGITS_OF_A_CODE = 6
SYMBOLS = {"USD": "US$", "CAD": "C$", "AUD": "A$", "EUR": "€", "GBP": "£", "INR": "₹"}
SYMBOLS |= {"JPY": "¥", "CNY": "¥"}
_SIGNS = "<>≤≥±+%$€£¥₹"
# The marks that change what a text says: a sign, or the dash of -5 and of AB-.
_TELLING_MARK = re.compile(rf"[{_SIGNS}] | (?<!\S) - (?=\d) | (?<=\w) - $", re.VERBOSE)
_MARK_BETWEEN_DIGITS = re.compile(r"\d[.,/:-](?=\d)")
_THOUSANDS = re.compile(r"(?<![\d.,]) (\d{1,3}) [.,] (\d{3}) (?![.,]?\d)", re.VERBOSE)
# What joins a match to more of the same word, as in INV-2024-0017. "No:" is only a label.
_GOES_ON = re.compile(
    r"[^\W\u3000-\u9fff_] | [-/_'’@] \w | (?<=\d) [.,:] \d | (?<=[a-z]) \. [a-z]", re.VERBOSE
)
# What follows a text that is only the start of a phrase: more words, or a comma or a colon.
_RUNS_ON = re.compile(r"[.)]* (?: [ ]? [,:] | [ ] [\w&] )", re.VERBOSE)
# What stands before a text that is only the end of one, as in 112 High Street or NOT PAID.
_WORD_BEFORE = re.compile(r"(?: (\w+) | & ) [ ] \Z", re.VERBOSE)
# A value that ends in a colon, or inside a bracket, is not all there.
_ENDS_OPEN = re.compile(r"(?:[:,]|\([^()]*)$")


class Found(NamedTuple):
    box: Box
    words: range
    """Which of the page's words it takes."""
    is_sure: bool
    """Otherwise the page leaves open whether it means the value."""
    cuts_off: tuple[int, ...] = ()
    """The words before and after it, if it begins or ends in the middle of a phrase."""


class Printed(Lines):
    """Words in reading order, and the places where they spell a value."""

    def __init__(self, words: Sequence[Word]) -> None:
        super().__init__(words)
        self._found: dict[str, list[Found]] = {}

    def find(self, value: str | float) -> list[Found]:
        if (key := repr(value)) not in self._found:
            is_text = isinstance(value, str) and not days_of(value)
            is_text = is_text and (str(value).isdigit() or not number_meant_by(str(value)))
            spans = self._spans(folded_text(value).strip() if isinstance(value, str) else value)
            sureness = {(start, end): is_sure for start, end, is_sure in sorted(set(spans))}
            self._found[key] = [
                self._as_found(*at, is_sure, is_text) for at, is_sure in sureness.items()
            ]
        return self._found[key]

    def nearly_has(self, value: str | float) -> bool:
        """Some words differ from the value only as a misreading would."""
        if isinstance(value, str) and not number_meant_by(value):
            wanted, letters = _letters_of(folded_text(value))[0], self._letters[0]
            is_long = len(letters) >= len(wanted) > 4
            return is_long and 80 <= fuzz.partial_ratio(wanted, letters) < 100
        digits = re.sub(r"\D", "", str(value)).strip("0")
        printed = (re.sub(r"\D", "", self.text[n.start : n.end]).strip("0") for n in self._numbers)
        return len(digits) > 2 and any(Levenshtein.distance(digits, one) <= 1 for one in printed)

    def may_hide(self, value: str | float) -> bool:
        """The value may be here in a notation that we cannot check."""
        if isinstance(value, str) and not number_meant_by(value):
            return self._may_hide_a_date(value) or self._may_hide_a_time(value)
        if isinstance(value, str):
            return False
        amount = Decimal(repr(value))
        # A percentage, a table "in thousands", or a whole number before a fraction.
        scaled = [amount.scaleb(power) for power in (-3, -6, -9, *[2] * (abs(amount) < 1))]
        wholes = self._by_meaning.get(Decimal(int(amount)), [])
        is_scaled = any(one in self._by_meaning for one in scaled)
        return is_scaled or any(number.sure is None for number in wholes)

    def _may_hide_a_date(self, value: str) -> bool:
        """With a time after it, or with a month's name in a language that we lack."""
        known = {start for start, _, _ in self._dates}
        for day in (day for _, _, days in dates_in(value) for day in days):
            named = re.finditer(rf"(?<!\d)0?{day[2]}\W+[^\W\d]+\W+{day[0]}", self.text)
            if any(found.start() not in known for found in named):
                return True
            if any(is_among(day, printed) for _, _, printed in self._dates):
                return True
        return False

    def _may_hide_a_time(self, value: str) -> bool:
        clock = re.fullmatch(r"(\d\d?):(\d\d)(?::\d\d)?", value)
        return bool(clock and f"{int(clock[1]) % 12 or 12}:{clock[2]}" in self.text)

    def _spans(self, value: str | float) -> Iterator[Span]:
        if not isinstance(value, str):
            yield from self._of_number({Decimal(repr(value))}, "")
        elif (number := number_meant_by(value)) and not re.search(r"^0\d|^\+", value):
            meant = {number.sure} if number.sure is not None else set(number.meanings)
            yield from self._of_number(meant, number.currency, as_written=value)
        elif days := days_of(value):
            yield from self._of_date(value, days)
        else:
            yield from self._of_text(value)
            yield from self._of_symbol(value) if value in SYMBOLS else ()
        if str(value).isdigit() and len(str(value)) >= LEAST_DIGITS_OF_A_CODE:
            yield from self._of_text(str(value))  # It may be printed in groups.

    def _of_number(
        self, meant: set[Decimal], currency: str, as_written: str = ""
    ) -> Iterator[Span]:
        for number in {one for amount in meant for one in self._by_meaning.get(amount, [])}:
            if not _may_be_one_currency(currency, number.currency):
                continue
            is_copied = self.text[number.start : number.end] == as_written.lstrip(_SIGNS + " ")
            is_copied = is_copied and number.meanings == meant
            yield number.start, number.end, is_copied or meant == {number.sure}

    def _of_symbol(self, code: str) -> Iterator[Span]:
        for sign in re.finditer(rf"[A-Z]{{0,2}}{re.escape(SYMBOLS[code][-1])}", self.text):
            if _may_be_one_currency(code, sign[0]):
                yield *sign.span(), True

    def _of_date(self, value: str, days: set[Day]) -> Iterator[Span]:
        """04/03 and 03/04 may mean one day, but then the value has its digits the wrong way."""
        for start, end, printed in self._dates:
            if not any(is_among(day, printed) for day in days):
                continue
            if len(days) == 1:
                yield start, end, len(printed) == 1
            elif _numbers_of(self.text[start:end])[:2] == _numbers_of(value)[:2]:
                yield start, end, True
            elif len(printed) == 1:
                yield start, end, any(map(str.isalpha, self.text[start:end]))
        for start, end, is_sure in self._of_text(value):  # A code may only look like a date.
            groups = _numbers_of(self.text[start:end])
            if len(groups) == 1 or groups == _numbers_of(value):
                yield start, end, is_sure

    def _of_text(self, value: str) -> Iterator[Span]:
        """Case, spaces and idle marks may differ. It may not begin or end inside a word."""
        (letters, places), text = self._letters, self.text
        if not (wanted := _letters_of(value)[0]):
            yield from (
                (*sign.span(), True) for sign in re.finditer(re.escape(value), text) if value
            )
            return
        for found in re.finditer(f"(?={re.escape(wanted)})", letters):
            start, end = places[found.start()], places[found.start() + len(wanted) - 1] + 1
            before = text[max(0, start - 2) : start + 1][::-1]
            if _GOES_ON.match(text, end) or _GOES_ON.match(before, 1):
                continue
            opening = re.search(rf"(?:[{_SIGNS}] ?|(?<!\S)-)*$", text[max(0, start - 4) : start])
            closing = re.match(r"(?: ?[%€](?! ?\d)|[+-]+(?=\s))?", text[end : end + 4])
            assert opening and closing
            if _telling_marks(opening[0] + text[start:end] + closing[0]) == _telling_marks(value):
                yield start, end, not _ENDS_OPEN.search(value)

    @cached_property
    def _letters(self) -> tuple[str, list[int]]:
        return _letters_of(self.text)

    @cached_property
    def _numbers(self) -> list[Number]:
        """Without the parts of dates."""
        in_dates = {at for start, end, _ in self._dates for at in range(start, end)}
        return [number for number in numbers_in(self.text) if number.start not in in_dates]

    @cached_property
    def _by_meaning(self) -> dict[Decimal, list[Number]]:
        numbers: dict[Decimal, list[Number]] = {}
        for number in self._numbers:
            for meaning in number.meanings:
                numbers.setdefault(meaning, []).append(number)
        return numbers

    @cached_property
    def _dates(self) -> list[tuple[int, int, set[Day]]]:
        return dates_in(self.text)

    def _as_found(self, start: int, end: int, is_sure: bool, is_text: bool) -> Found:
        first, last = self.word_at(start), self.word_at(end - 1)
        box = enclosing([word.box for word in self.words[first : last + 1]])
        cuts_off = [first - 1] if is_text and self._begins_in_a_phrase(start) else []
        cuts_off += [last + 1] if is_text and _RUNS_ON.match(self.text, end) else []
        is_sure = is_sure and not self.is_an_option(box)
        return Found(box, range(first, last + 1), is_sure, tuple(cuts_off))

    def _begins_in_a_phrase(self, start: int) -> bool:
        """Any other word before it may be its label, as in "Payable to Acme"."""
        before = _WORD_BEFORE.search(self.text, max(0, start - 30), start)
        if not before or self.text[start].isdigit():
            return False
        return not before[1] or before[1].isdigit() or is_negation(before[1])


def _may_be_one_currency(*names: str) -> bool:
    """A bare $ may be any dollar, and an amount that names no currency may be in any."""
    signs = (SYMBOLS.get(name, name).replace("Rs", "₹") for name in names)
    shorter, longer = sorted(signs, key=len)
    return longer.endswith(shorter)


def _letters_of(text: str) -> tuple[str, list[int]]:
    """Its letters and digits in lower case, and where each stands."""
    places = [at for at, character in enumerate(text) if character.isalnum()]
    return "".join(text[at].lower()[0] for at in places), places


def _telling_marks(text: str) -> list[object]:
    """1/2 is not 12, and 1.5 is not 15. A long code may be grouped in any way."""
    text = re.sub(r"\s+", " ", text)
    marks: list[object] = [*_TELLING_MARK.findall(text)]
    if sum(map(str.isdigit, text)) < LEAST_DIGITS_OF_A_CODE:
        return [*marks, *(mark.replace(",", ".") for mark in _MARK_BETWEEN_DIGITS.findall(text))]
    ungrouped = _THOUSANDS.sub(r"\1\2", text)
    decimals = re.findall(r"(?<![\d.,])([\d.,]*\d)([.,])(\d+)(?![.,]?\d)", ungrouped)
    return [*marks, *(fraction for whole, mark, fraction in decimals if mark not in whole)]


def _numbers_of(text: str) -> list[str]:
    return [digits.lstrip("0") for digits in re.findall(r"\d+", text)]
