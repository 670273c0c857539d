"""The days that a printed date may mean."""

import re
import unicodedata
from collections.abc import Iterator

Day = tuple[int, int, int]
"""The year's last two digits or all four, the month, and the day."""

# How each month begins in English, German, French, Dutch, Spanish, Italian and Portuguese.
_MONTHS = [
    "jan ene gen",
    "feb fev",
    "mar maa mrt mrz",
    "apr avr abr",
    "may mai mei mag",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez dic",
]
_YEAR = r"(?P<year> \d{4} | \d{2} )"
_NAME = r"(?P<name> [^\W\d_]{3,10} ) \.?"
_DAY = r"(?P<day> \d{1,2} ) (?: st | nd | rd | th | er | \. )?"
_DIVIDER = r"[ ]? [-/.年月] [ ]?"
_GAP = r"(?: [ ,/-]{0,3} | [ ] (?:de|of) [ ] )"
# A time may follow with no space, as in 25/12/201820:13.
_END = r"(?: (?!\d) | (?= \d\d: ) )"
_MIDNIGHT = re.compile(r"[T ]00:00(?::00(?:\.0+)?)?(?:Z|[+-]\d\d:\d\d)?$")
_DATES = {
    "2014-08-03": rf"(?P<year>\d{{4}}) {_DIVIDER} (?P<month>\d\d?) {_DIVIDER} (?P<day>\d\d?)",
    "03/08/14": rf"(?P<first>\d\d?) {_DIVIDER} (?P<second>\d\d?) {_DIVIDER} {_YEAR}",
    "3rd August 2014": rf"{_DAY} {_GAP} {_NAME} {_GAP} {_YEAR}",
    "August 3, 2014": rf"\b {_NAME} [ -]? {_DAY} [ ,-]{{1,3}} (?P<year>\d{{4}})",
}
_PATTERNS = [re.compile(rf"(?<!\d) {form} {_END}", re.VERBOSE) for form in _DATES.values()]


def dates_in(text: str) -> Iterator[tuple[int, int, set[Day]]]:
    """Where each date starts and ends, and what it may mean: 03/08/14 is either of two days."""
    for pattern in _PATTERNS:
        for found in pattern.finditer(text):
            if days := _days(found.groupdict()):
                yield found.start(), found.end(), days


def days_of(value: str) -> set[Day]:
    """What a value may mean, if it is one date and nothing else."""
    text = _MIDNIGHT.sub("", value.strip())
    whole = (days for start, end, days in dates_in(text) if (start, end) == (0, len(text)))
    return next(whole, set())


def is_among(day: Day, printed: set[Day]) -> bool:
    year, month, number = day
    return day in printed or (year % 100, month, number) in printed


def _days(parts: dict[str, str]) -> set[Day]:
    if "first" in parts:
        first, second = int(parts["first"]), int(parts["second"])
        pairs = [(first, second), (second, first)]
    else:
        month = int(parts["month"]) if "month" in parts else _month_named(parts["name"])
        pairs = [(month, int(parts["day"]))]
    return {(int(parts["year"]), m, d) for m, d in pairs if 1 <= m <= 12 and 1 <= d <= 31}


def _month_named(name: str) -> int:
    plain = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    starts = (tuple(spellings.split()) for spellings in _MONTHS)
    return next((number for number, own in enumerate(starts, 1) if plain.startswith(own)), 0)
