"""The numbers at the head of a GGUF file. The `gguf` package reads the whole vocabulary first."""

import struct
from pathlib import Path
from typing import Any, BinaryIO

from ...errors import InputError

_SCALARS = dict(zip([*range(8), 10, 11, 12], "BbHhIif?Qqd", strict=True))
_STRING, _LONGEST = 8, 1 << 24


def read_header(path: Path) -> dict[str, Any]:
    """The fields before the tokenizer's, named without their first part: `block_count`."""
    fields = {}
    try:
        with path.open("rb") as file:
            magic, _, _, count = struct.unpack("<4sIQQ", file.read(24))
            if magic != b"GGUF":
                raise ValueError
            for _ in range(count):
                group, _, name = _read(file, _STRING).partition(".")
                if group == "tokenizer" and "block_count" in fields:
                    break
                fields[name] = _read(file, _unpack(file, "I"))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, struct.error, RecursionError):
        raise InputError(f"{path} is damaged, or is no GGUF file. Fetch it again.") from None
    return fields


def _unpack(file: BinaryIO, code: str) -> Any:
    return struct.unpack(f"<{code}", file.read(struct.calcsize(code)))[0]


def _read(file: BinaryIO, kind: int) -> Any:
    if kind in _SCALARS:
        return _unpack(file, _SCALARS[kind])
    inner = None if kind == _STRING else _unpack(file, "I")
    if (length := _unpack(file, "Q")) > _LONGEST:
        raise ValueError
    if inner is None:
        return file.read(length).decode(errors="replace")
    return [_read(file, inner) for _ in range(length)]
