"""A cell as text, and who has changed it: a spreadsheet that saved a CSV, or a person."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Literal

from ..answers.dates import Day, dates_in, days_of, is_among
from ..answers.json_text import as_json
from ..answers.numbers import number_meant_by

Author = Literal["nobody", "spreadsheet", "either", "person"]
LONGEST_CELL = 32_767  # Excel's limit.
EXACT_DIGITS = 15  # A spreadsheet holds numbers as floats.
DAY_ZERO = date(1899, 12, 30)
UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_TRUTHS = {
    "true": ("wahr", "vrai", "verdadero", "vero", "waar", "verdadeiro", "prawda", "истина"),
    "false": ("falsch", "faux", "falso", "onwaar", "fałsz", "ложь"),
}
# -1408.5: a number as a spreadsheet shows it in a cell that has no format.
_BARE = re.compile(r"-? (?: 0 | [1-9]\d* ) (?: [.,] \d* [1-9] )?", re.VERBOSE)
# 9.55641E+15
_SCIENTIFIC = re.compile(r"-? \d (?: [.,] \d{1,20} )? E [-+] \d{1,3}", re.VERBOSE | re.I)
# +49 30 or 030: a spreadsheet adds no plus, no leading zero and no space between digits.
_ADDED_BY_HAND = re.compile(r"\A (?: \+ | 0\d ) | \d [ ] \d", re.VERBOSE)
# 2-Jan, 02. Jan or Jan-02
_DAY_AND_MONTH = re.compile(r"\d\d? [-.] [ ]? [^\W\d]{3,4} | [^\W\d]{3,4} - \d\d?", re.VERBOSE)
_TIME = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))? ?([ap]m)?", re.I)


class Verbatim(str):
    """A formula, or what looks like one. A person's is written back just as it was found."""


def text_of(cell: object, column: str = "") -> str:
    if isinstance(cell, list) and column in ("doubts", "corrected", "warnings"):
        return (" " if column == "warnings" else ", ").join(cell)
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    if isinstance(cell, bool | int | float | list | dict):
        return as_json(cell)
    return "" if cell is None else str(cell)


def in_ascii(text: str) -> str:
    """As a code page that lacks its letters would save it."""
    return text.encode("ascii", "replace").decode()


def plain(text: str) -> str:
    """Without the differences that nobody can see."""
    text = UNWRITABLE.sub("", text).replace("\r\n", "\n")[:LONGEST_CELL]
    return unicodedata.normalize("NFC", text).strip()


def says(truth: str, text: str) -> bool:
    """Whether the text is "true" or "false" in any spreadsheet's language."""
    return text.strip().lower() in (truth, *_TRUTHS.get(truth, ()))


@dataclass(frozen=True)
class CsvSaving:
    """What a CSV shows of the program that saved it."""

    is_by_a_spreadsheet: bool
    plain_date: str
    """A date of that program's, such as 3/14/24, that shows whether its days come first."""

    def author(self, written: str, saved: str) -> Author:
        """A change is a spreadsheet's only if one saved the file, and the meaning is the same."""
        written, saved = plain(written), plain(saved)
        if written == saved:
            return "nobody"
        if _lost_letters(written, saved) or (written in _TRUTHS and says(written, saved)):
            return "spreadsheet"
        author = _of_a_number(written, saved) or self._of_a_day(written, saved)
        if author == "spreadsheet" or _is_same_time(written, saved):
            return "spreadsheet" if self.is_by_a_spreadsheet else "either"
        return author or ("either" if _was_taken_for_a_date(written, saved) else "person")

    def _of_a_day(self, written: str, saved: str) -> Author | None:
        if re.fullmatch(r"\d{5}", saved, re.ASCII):  # A date that has lost its format counts days.
            saved = (DAY_ZERO + timedelta(int(saved))).isoformat()
        old, new = days_of(written), days_of(saved)
        if len(old) > 1 and len(new) > 1:  # A person may have swapped the day and the month.
            before, after = ([*map(int, re.findall(r"\d+", text))] for text in (written, saved))
            is_same = before[:2] == after[:2] and _share_a_day(old, new)
            return "spreadsheet" if is_same else None
        if len(new) > 1:  # Wherever a spreadsheet divides a date by dots, the day comes first.
            example = "31.12.2000" if "." in saved else self.plain_date
            new = min(dates_in(f"{saved} ; {example}"))[2]
        if not _share_a_day(old, new):
            return None
        if len(old) == len(new) == 1:
            return "spreadsheet"
        return "either" if self.is_by_a_spreadsheet else "person"


def plain_date_among(texts: Iterable[str]) -> str:
    numeric = (text for text in texts if re.fullmatch(r"\d\d?[-/]\d\d?[-/]\d{2,4}", text))
    telling = (text for text in numeric if max(map(int, re.split("[-/]", text)[:2])) > 12)
    return next(telling, "")


def _was_taken_for_a_date(written: str, saved: str) -> bool:
    """A spreadsheet makes 01/02/26 or 2-Jan out of a size of 1/2, or a score of 1-2."""
    if not re.fullmatch(r"\d\d?[-/.]\d\d?", written):
        return False
    old, new = ({int(n) for n in re.findall(r"\d{1,4}", text)} for text in (written, saved))
    if _DAY_AND_MONTH.fullmatch(saved):
        return new <= old
    return bool(days_of(saved)) and old <= new


def _share_a_day(old: set[Day], new: set[Day]) -> bool:
    return any(is_among(day, new) for day in old) or any(is_among(day, old) for day in new)


def _lost_letters(written: str, saved: str) -> bool:
    return len(written) == len(saved) and all(
        old == new or (new == "?" and not old.isascii())
        for old, new in zip(written, saved, strict=True)
    )


def _of_a_number(written: str, saved: str) -> Author | None:
    if (old := _meanings(written)) is None:
        return None
    if _SCIENTIFIC.fullmatch(saved):
        shown = Decimal(saved.replace(",", "."))
        last_place = Decimal(1).scaleb(shown.adjusted() + 1 - len(shown.as_tuple().digits))
        return "spreadsheet" if any(abs(n - shown) <= last_place / 2 for n in old) else None
    if written.isdecimal() and saved == written[:EXACT_DIGITS].ljust(len(written), "0"):
        return "either"
    new = _meanings(saved)
    if new is None or _ADDED_BY_HAND.search(saved) or _unit(written) != _unit(saved):
        return None
    if old == new and len(old) == 1:
        return "spreadsheet"
    return "either" if old & new and _BARE.fullmatch(saved) else None


def _meanings(text: str) -> frozenset[Decimal] | None:
    number = number_meant_by(" ".join(text.removeprefix("+").split()))  # Also no-break spaces.
    if number is None:
        return None
    return number.meanings if number.sure is None else frozenset([number.sure])


def _unit(text: str) -> str:
    return re.sub(r"[-+()\d.,\s]", "", text)


def _is_same_time(written: str, saved: str) -> bool:
    def clock(found: re.Match[str]) -> tuple[int, int, int]:
        half = (found[4] or "").lower()
        hour = int(found[1]) % 12 + 12 * (half == "pm") if half else int(found[1])
        return hour, int(found[2]), int(found[3] or 0)

    old, new = _TIME.fullmatch(written), _TIME.fullmatch(saved)
    return bool(old and new and clock(old) == clock(new))
