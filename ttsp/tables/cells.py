"""A cell as text, and whether a spreadsheet has merely respelt it."""

import re
import unicodedata
from datetime import date, datetime, time, timedelta
from decimal import Decimal

from ..answers.dates import days_of, is_among
from ..answers.json_text import as_json

LONGEST_CELL = 32_767  # Excel's limit.
EXACT_DIGITS = 15  # A spreadsheet holds numbers as floats.
DAY_ZERO = date(1899, 12, 30)
UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_TRUTHS = {
    "true": ("wahr", "vrai", "verdadero", "vero", "waar", "verdadeiro", "prawda", "истина"),
    "false": ("falsch", "faux", "falso", "onwaar", "fałsz", "ложь"),
}
_NUMBER = re.compile(r"([-+(]?)([^\w.,]{0,3}?)([\d.,]{1,40})(e[-+]?\d{1,3})?\)?([^\w.,]{0,3})")
_TIME = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))? ?([ap]m)?")


class Verbatim(str):
    """A formula, or what looks like one. A person's is written back just as it was found."""


def text_of(cell: object, column: str = "") -> str:
    if isinstance(cell, list) and column in ("doubts", "corrected", "warnings"):
        return (" " if column == "warnings" else ", ").join(cell)
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    if isinstance(cell, bool | int | float | list | dict):
        return as_json(cell)
    return cell.isoformat() if isinstance(cell, date) else "" if cell is None else str(cell)


def in_ascii(text: str) -> str:
    """As a code page that lacks its letters would save it."""
    return text.encode("ascii", "replace").decode()


def is_respelt(written: str, saved: str) -> bool:
    """Whether saving alone can have made `saved` of `written`. In doubt, a person typed it."""
    written, saved = plain(written), plain(saved)
    if len(written) == len(saved) and all(
        old == new or (new == "?" and not old.isascii())
        for old, new in zip(written, saved, strict=True)
    ):
        return True
    written, saved = written.lower(), saved.lower()
    if written in _TRUTHS:
        return saved in (written, *_TRUTHS[written])
    return _same_number(written, saved) or _same_day(written, saved) or _same_time(written, saved)


def plain(text: str) -> str:
    text = unicodedata.normalize("NFC", UNWRITABLE.sub("", text)[:LONGEST_CELL])
    return " ".join(text.split())


def _same_number(written: str, saved: str) -> bool:
    old, new = (_NUMBER.fullmatch(text.replace(" ", "")) for text in (written, saved))
    if not old or not new or old[2] + old[5] != new[2] + new[5]:
        return False
    if (old[1] in ("-", "(")) != (new[1] in ("-", "(")) or re.match(r"0\d", new[3]):
        return False  # A spreadsheet drops leading zeros, and only a person adds them.
    digits = sum(map(str.isdigit, new[3])) if new[4] else EXACT_DIGITS
    for exact in _amounts(old[3], old[4])[:1]:
        last_place = Decimal(10) ** (exact.adjusted() + 1 - digits)
        return any(abs(exact - amount) < last_place for amount in _amounts(new[3], new[4]))
    return False


def _amounts(digits: str, exponent: str | None) -> list[Decimal]:
    """With a decimal point first, and then with a decimal comma."""
    readings = []
    if re.fullmatch(r"(\d+|\d{1,3}(,\d{3})+|(?=\.\d))(\.\d*)?", digits):
        readings.append(digits.replace(",", ""))
    if re.fullmatch(r"(\d+|\d{1,3}(\.\d{3})+),\d+", digits):
        readings.append(digits.replace(".", "").replace(",", "."))
    return [Decimal(reading + (exponent or "")) for reading in readings]


def _same_day(written: str, saved: str) -> bool:
    if re.fullmatch(r"\d{5}", saved, re.ASCII):  # A date that has lost its format counts days.
        saved = (DAY_ZERO + timedelta(int(saved))).isoformat()
    old, new = days_of(written), days_of(saved)
    if len(old) > 1 and len(new) > 1:  # A person may have swapped the day and the month.
        numbers = [[int(n) % 100 for n in re.findall(r"\d+", text)] for text in (written, saved)]
        return numbers[0] == numbers[1]
    return any(is_among(day, new) for day in old) or any(is_among(day, old) for day in new)


def _same_time(written: str, saved: str) -> bool:
    def clock(found: re.Match[str]) -> tuple[int, int, int]:
        hour = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
        return hour, int(found[2]), int(found[3] or 0)

    old, new = _TIME.fullmatch(written), _TIME.fullmatch(saved)
    return bool(old and new and clock(old) == clock(new))
