"""JSONL, which is streamed, and JSON: a list of rows, or an object of rows keyed by id."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ....errors import InputError
from .row import IMAGE, QUESTION, DataRow, column_name
from .text import read_lines


def read_jsonl(path: Path, encoding: str | None) -> Iterator[DataRow]:
    first = next(filter(str.strip, read_lines(path, encoding)), "")
    is_one_array = re.match(r"\s*\[\s*(\{|$)", first)
    return read_json(path, encoding) if is_one_array else _read_by_line(path, encoding)


def _read_by_line(path: Path, encoding: str | None) -> Iterator[DataRow]:
    for number, line in enumerate(read_lines(path, encoding), 1):
        if not line.strip():
            continue
        try:
            record = json.loads(line)
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "it is too large or too deep")
            yield DataRow(path, f"line {number}", {}, f"it is not a line of JSON: {cause}")
        else:
            yield DataRow.of(path, f"line {number}", record)


def read_json(path: Path, encoding: str | None) -> Iterator[DataRow]:
    try:
        document = json.loads("".join(read_lines(path, encoding)))
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise InputError(f"{path.name}, line {error.lineno}: not JSON: {error.msg}.") from None
        yield from _read_by_line(path, encoding)
        return
    except RecursionError:
        raise InputError(f"{path.name} is nested too deeply to be a list of rows.") from None
    document = _unwrapped(document)
    if isinstance(document, list):
        yield from (DataRow.of(path, f"item {n}", record) for n, record in enumerate(document, 1))
    elif isinstance(document, dict) and not _asks(document):
        for key, row in document.items():
            record = {"id": key, **row} if isinstance(row, dict) else row
            yield DataRow.of(path, f"key {key}", record)
    else:
        yield DataRow.of(path, "line 1", _beside_its_image(path, document))


def _unwrapped(document: Any) -> Any:
    """`{"version": 1, "data": [...]}` holds its rows in its one list of questions."""
    if not isinstance(document, dict) or (_asks(document) and _has_column(document, IMAGE)):
        return document
    lists = {k: v for k, v in document.items() if isinstance(v, list) and any(map(_asks, v))}
    if len(lists) > 1:
        raise InputError(f"The file has questions under {' and '.join(lists)}. Keep one of them.")
    return next(iter(lists.values()), document)


def _asks(record: Any) -> bool:
    return isinstance(record, dict) and _has_column(record, QUESTION)


def _has_column(record: dict[str, Any], names: tuple[str, ...]) -> bool:
    return any(column_name(key) in names for key in record)


def _beside_its_image(path: Path, record: Any) -> Any:
    """V* Bench has a file for each question, named as its image is."""
    if not isinstance(record, dict):
        return record
    images = (p.name for p in sorted(path.parent.iterdir()) if p.stem == path.stem and p != path)
    folder = path.parent.name
    return {
        "id": f"{folder}/{path.stem}",
        "image": next(images, None),
        "category": folder,
        **record,
    }
