"""One reader per file format."""

from collections.abc import Iterator
from pathlib import Path

from ....errors import InputError
from .json_rows import read_json, read_jsonl
from .parquet import read_parquet
from .row import DataRow
from .table import read_table, read_workbook

READERS = {
    ".csv": read_table,
    ".tsv": read_table,
    ".txt": read_table,
    ".jsonl": read_jsonl,
    ".ndjson": read_jsonl,
    ".json": read_json,
    ".parquet": read_parquet,
    ".xlsx": read_workbook,
    ".xls": read_workbook,
    ".ods": read_workbook,
}


def read_rows(files: list[Path], encoding: str | None) -> Iterator[DataRow]:
    for path in files:
        reader = READERS.get(path.suffix.lower())
        if reader is None:
            raise InputError(f"{path.name} must end in one of {', '.join(READERS)}.")
        yield from reader(path, encoding)
