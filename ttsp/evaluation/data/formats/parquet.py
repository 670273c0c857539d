"""Parquet, as the hub stores data sets, a few rows at a time."""

from collections.abc import Iterator
from pathlib import Path

from ....errors import InputError
from .row import DataRow

ROWS_AT_A_TIME = 8


def read_parquet(path: Path, encoding: str | None) -> Iterator[DataRow]:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError("Reading Parquet needs TTSP's `eval` extra.") from None
    try:
        with pyarrow.parquet.ParquetFile(path, buffer_size=1 << 20) as file:
            records = (r for batch in file.iter_batches(ROWS_AT_A_TIME) for r in batch.to_pylist())
            yield from (DataRow.of(path, f"row {n}", record) for n, record in enumerate(records, 1))
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{path.name} cannot be read as Parquet: {error}") from None
