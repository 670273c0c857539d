"""Writing CSV that a spreadsheet shows as it is."""

import re

BYTE_ORDER_MARK = "\ufeff"
"""Without it, Excel reads UTF-8 as a code page."""


def inert(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(value, str) and re.match(r"\s*[=+@-]|[\t\r]", value)
    return f"'{value}" if is_formula and not re.fullmatch(r"[+-][\d.,]+", str(value)) else value
