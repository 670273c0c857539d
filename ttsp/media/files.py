"""Named files that are written whole or not at all."""

import json
import os
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from ..errors import InputError, StoreError


class Files(Protocol):
    def read(self, name: str) -> bytes | None: ...

    def write(self, name: str, data: bytes) -> None: ...


@dataclass(frozen=True)
class Folder:
    path: Path
    older: Path | None = None
    """Where an earlier version kept these files."""
    marks_use: bool = False
    """A read counts as a change, so that pruning by age spares what is still used."""
    advice: str = ""
    """What to do if it cannot be read or written."""

    def read(self, name: str) -> bytes | None:
        try:
            data = (self.path / name).read_bytes()
        except FileNotFoundError:
            return Folder(self.older, None, self.marks_use).read(name) if self.older else None
        except OSError as error:
            cause = f"Cannot read {self.path / name}: {error.strerror}."
            raise StoreError(f"{cause} {self.advice}".strip()) from None
        if self.marks_use:
            with suppress(OSError):
                os.utime(self.path / name)
        return data

    def write(self, name: str, data: bytes) -> None:
        write_whole(self.path / name, data, self.advice)


class MemoryFiles(dict[str, bytes]):
    """Files in memory, for input that is not yet known to be worth storing."""

    def read(self, name: str) -> bytes | None:
        return self.get(name)

    def write(self, name: str, data: bytes) -> None:
        self[name] = data


def read_json(path: Path) -> Any:
    """A user's own file. From bytes, JSON tells UTF-8 and UTF-16 apart, with a mark or not."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read as JSON: {error}.") from None


def write_whole(path: Path, data: bytes, advice: str = "") -> None:
    """Replace `path`, leaving what it held if the disk fills or the process dies."""
    draft = path.parent / f".{uuid.uuid4().hex}.part"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise StoreError(f"Cannot write {path}: {error.strerror}. {advice}".strip()) from None
    finally:
        with suppress(OSError):
            draft.unlink()
