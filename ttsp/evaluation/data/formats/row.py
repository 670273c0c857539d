"""One row of a data file, whatever its format, and the names that its columns go by."""

import ast
import json
import math
import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ....errors import InputError

ID = ("id", "index", "pid", "question_id", "doc_id")
QUESTION = ("question", "problem", "text", "prompt")
IMAGE = (
    "decoded_image",
    "image",
    "images",
    "bytes",
    "imagename",
    "image_path",
    "image_url",
    "file_name",
    "file_names",
    "image_file_name",
)
OPTIONS = ("options", "choices", "multi_choice_options", "answer_choices")
ANSWER = ("answer", "answers", "ground_truth", "label", "solution")
CATEGORY = ("category", "subject", "skill")
BOXES = ("boxes", "target_instances", "bbox")
_QUOTED = r"(?:'[^']*'|\"[^\"]*\")"


def column_name(heading: object) -> str:
    text = unicodedata.normalize("NFKC", str(heading)).casefold()
    return re.sub(r"[\W_]+", "_", text).strip("_")


def is_blank(value: object) -> bool:
    if isinstance(value, str):
        return not value or value.isspace()
    return value is None or value == [] or (isinstance(value, float) and math.isnan(value))


def as_text(value: object) -> str:
    whole = isinstance(value, float) and value.is_integer()
    text = f"{value:.0f}" if whole else str(value)
    text = re.sub("[\ud800-\udfff]", "\ufffd", text)  # JSON can spell half a character.
    text = text.replace("\xa0", " ").replace("\0", "")
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n")).strip()


def as_id(value: object) -> str:
    """pandas writes a column of whole numbers as 1.0, 2.0 once one cell is empty."""
    return re.sub(r"^(\d+)\.0+$", r"\1", as_text(value))


def as_list(value: Any) -> list[Any] | None:
    """A list, also one that was written into a text cell by JSON or by Python."""
    if isinstance(value, str) and value.lstrip().startswith("["):
        text = value.strip()
        if re.fullmatch(rf"\[{_QUOTED}(?:\s+{_QUOTED})+\]", text):  # NumPy writes no commas.
            text = f"[{','.join(re.findall(_QUOTED, text))}]"
        for parse in (json.loads, ast.literal_eval):
            with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                return list(parse(text))
    return list(value) if isinstance(value, list | tuple) else None


@dataclass(frozen=True)
class DataRow:
    file: Path
    place: str
    cells: dict[str, Any]
    fault: str | None = None
    """Why the row cannot be used. It is reported with the other bad rows."""

    @classmethod
    def of(cls, file: Path, place: str, record: object) -> "DataRow":
        if not isinstance(record, Mapping):
            return cls(file, place, {}, "it is not an object with named fields")
        return cls(file, place, {column_name(name): value for name, value in record.items()})

    @property
    def where(self) -> str:
        return f"{self.file.name}, {self.place}"

    def without(self, filler: str) -> "DataRow":
        return replace(self, cells={k: None if v == filler else v for k, v in self.cells.items()})

    def get(self, *names: str) -> Any:
        """The first of these cells that is not blank."""
        return next((v for name in names if not is_blank(v := self.cells.get(name))), None)

    def text(self, *names: str) -> str:
        value = self.get(*names)
        if isinstance(value, dict | list | bytes):
            raise InputError(f"its {names[0]} is not a text or a number")
        return "" if value is None else as_text(value)
