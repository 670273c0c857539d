"""The days that a printed date may mean."""

import re
import unicodedata

Day = tuple[int, int, int]
"""The year's last two digits or all four, the month, and the day."""

# Each month in English, German, French, Dutch, Spanish, Italian and Portuguese, without accents.
_MONTHS = [
    "january januar janvier januari enero gennaio janeiro",
    "february februar fevrier februari febrero febbraio fevereiro",
    "march marz maerz mrz mars maart mrt marzo marco",
    "april avril abril aprile",
    "may mai mei mayo maggio maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout augustus agosto",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
]
LONGEST_DATE = 40
TWO_DIGIT_YEARS = range(1950, 2050)
_YEAR = r"(?P<year> \d{4} | \d{2} )"
_NAME = r"(?P<name> [^\W\d_]{3,10} ) \.?"
_DAY = r"(?P<day> \d{1,2} ) (?: st | nd | rd | th | er | \. )?"
_DIVIDER = r"[ ]? [-/.年月] [ ]?"
_GAP = r"(?: [ ,/-]{0,3} | [ ] (?:de|of) [ ] )"
# A time may follow with no space, as in 25/12/201820:13.
_END = r"(?: (?! [.,]? \d ) | (?= \d\d: ) )"
_MIDNIGHT = re.compile(r"[T ]00:00(?::00(?:\.0+)?)?(?:Z|[+-]\d\d:\d\d)?$")
_DATES = {
    "2014-08-03": rf"(?P<year>\d{{4}}) {_DIVIDER} (?P<month>\d\d?) {_DIVIDER} (?P<day>\d\d?)",
    "03/08/14": rf"(?P<first>\d\d?) {_DIVIDER} (?P<second>\d\d?) {_DIVIDER} {_YEAR}",
    "3rd August 2014": rf"{_DAY} {_GAP} {_NAME} {_GAP} {_YEAR}",
    "August 3, 2014": rf"\b {_NAME} [ -]? {_DAY} [ ,-]{{1,3}} (?P<year>\d{{4}})",
}
_PATTERNS = [re.compile(rf"(?<!\d) {form} {_END}", re.VERBOSE) for form in _DATES.values()]


def dates_in(text: str) -> list[tuple[int, int, set[Day]]]:
    """Where each date starts and ends, and what it may mean.

    03/08/14 is either of two days, unless the text's other dates show which number comes first.
    """
    found = [date for pattern in _PATTERNS for date in pattern.finditer(text)]
    by_order = [_days(date.groupdict()) for date in found]
    orders = {order for days in by_order if len(days) == 1 for order in days} - {"named"}
    order = orders.pop() if len(orders) == 1 else None
    return [
        (*date.span(), {days[order]} if order in days else set(days.values()))
        for date, days in zip(found, by_order, strict=True)
        if days
    ]


def iso_date(value: str) -> str | None:
    """If the value is one date, and can mean only one day."""
    days = days_of(value) if len(value) <= LONGEST_DATE else set()
    year, month, day = days.pop() if len(days) == 1 else (0, 0, 0)
    return f"{year}-{month:02}-{day:02}" if year >= 1000 else None


def days_of(value: str) -> set[Day]:
    """What a value may mean, if it is one date and nothing else."""
    text = _MIDNIGHT.sub("", value.strip())
    whole = (days for start, end, days in dates_in(text) if (start, end) == (0, len(text)))
    return next(whole, set())


def is_among(day: Day, printed: set[Day]) -> bool:
    year, month, number = day
    return day in printed or (year in TWO_DIGIT_YEARS and (year % 100, month, number) in printed)


def _days(parts: dict[str, str]) -> dict[str | None, Day]:
    """By the order in which the date would then be written."""
    if "first" in parts:
        first, second = int(parts["first"]), int(parts["second"])
        pairs = {"month first": (first, second), "day first": (second, first)}
    else:
        month = int(parts["month"]) if "month" in parts else _month_named(parts["name"])
        pairs = {"named": (month, int(parts["day"]))}
    year = int(parts["year"])
    return {order: (year, m, d) for order, (m, d) in pairs.items() if 0 < m <= 12 and 0 < d <= 31}


def _month_named(name: str) -> int:
    """It is a month's name or the start of one, which Margarita is not."""
    plain = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    for number, spellings in enumerate(_MONTHS, 1):
        if len(plain) >= 3 and any(full.startswith(plain) for full in spellings.split()):
            return number
    return 0
