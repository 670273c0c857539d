"""Printing text that may come from a user or a model: it never carries markup or escapes."""

import json
import logging
import re
import sys

from rich.console import Console
from rich.text import Text

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")

results = Console(highlight=False, markup=False, emoji=False)
progress = Console(stderr=True, highlight=False, markup=False, emoji=False)


def literal(text: object, style: str = "") -> Text:
    """Control characters are shown as escapes, as is what the terminal cannot encode."""
    visible = _UNPRINTABLE.sub(lambda match: ascii(match[0]).strip("'"), str(text))
    encoding = sys.stdout.encoding or "utf-8"
    return Text(visible.encode(encoding, "backslashreplace").decode(encoding), style)


def show(text: object = "", style: str = "") -> None:
    """A result, on standard output."""
    results.print(literal(text, style), soft_wrap=True)


def tell(text: object, style: str = "") -> None:
    """Progress or an error, on standard error."""
    progress.print(literal(text, style), soft_wrap=True)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(self.format(record))


def show_notices() -> None:
    """What the library logs for the user, such as a download or a wait, goes above the progress."""
    logging.getLogger("ttsp").handlers = [_Notices()]


def show_json(data: object) -> None:
    print(json.dumps(data, allow_nan=False))
