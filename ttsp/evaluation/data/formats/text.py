"""Text files as people save them."""

import re
from collections.abc import Iterator
from pathlib import Path

from ....errors import InputError
from ....text import evident_encoding

_UNDECODED = re.compile("[\udc80-\udcff]")


def read_lines(path: Path, encoding: str | None) -> Iterator[str]:
    """Stream the lines. A code page is never guessed, since a wrong guess changes the text."""
    number = 0
    try:
        chosen = _marked_encoding(path) or encoding or "utf-8"
        with path.open(encoding=chosen, errors="surrogateescape", newline="") as file:
            for number, line in enumerate(file, 1):  # noqa: B007
                if not line.isascii() and _UNDECODED.search(line):
                    raise UnicodeError
                # Files that were joined end to end have a mark at each seam.
                yield line.lstrip("\ufeff").rstrip("\x1a")
    except UnicodeError:
        raise InputError(
            f"{path.name}, line {max(number, 1)}: it is not {chosen} text. Save the file as UTF-8, "
            "or name its encoding, such as --encoding cp1252."
        ) from None
    except LookupError:
        raise InputError(f"There is no encoding called {encoding}.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _marked_encoding(path: Path) -> str | None:
    with path.open("rb") as file:
        head = file.read(64)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path.name} is a workbook or an archive. Unpack it, or name it .xlsx.")
    return evident_encoding(head)
