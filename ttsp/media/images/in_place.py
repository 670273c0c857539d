"""A file that is read where it lies. The store holds a pointer: its path and a fingerprint."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

from ...compatibility import check_format
from ...errors import InputError, StoreError
from ...records import FORMAT_VERSION

MARK = b"TTSP pointer\n"
SAMPLES, SAMPLE_BYTES = 16, 2**14
_WRITTEN_IN = 6
"""The pointer's hash names the picture, so its version moves only if its own fields do."""


@dataclass(frozen=True)
class Pointer:
    path: str
    size: int
    modified: int
    sample: str
    """A hash of blocks from all over the file. Hashing the whole would take minutes."""

    @classmethod
    def to(cls, path: Path) -> Self:
        status, sample = path.stat(), hashlib.sha256()
        with path.open("rb") as file:
            for step in range(SAMPLES + 1):
                file.seek(max(0, status.st_size - SAMPLE_BYTES) * step // SAMPLES)
                sample.update(file.read(SAMPLE_BYTES))
        return cls(str(path.resolve()), status.st_size, status.st_mtime_ns, sample.hexdigest())

    @classmethod
    def held_in(cls, data: bytes) -> Self | None:
        if not data.startswith(MARK):
            return None
        try:
            fields = json.loads(data.removeprefix(MARK))
            check_format(fields.pop("format_version", FORMAT_VERSION), "The image's pointer")
            return cls(**fields | {"path": str(fields["path"])})
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise InputError("The image is a damaged pointer to a file.") from None

    def as_bytes(self) -> bytes:
        return MARK + json.dumps({"format_version": _WRITTEN_IN, **asdict(self)}).encode()

    def require_unchanged(self) -> None:
        try:
            fault = None if self.to(Path(self.path)) == self else "has changed"
        except (OSError, ValueError):
            fault = "has gone, or cannot be read,"
        if fault:
            raise StoreError(
                f"{Path(self.path).name} {fault} since the question was asked. A pyramid is read "
                "where it lies, so put it back as it was, or ask the question again."
            )
