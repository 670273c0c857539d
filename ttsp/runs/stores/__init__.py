"""Choosing the store that the settings name."""

from ...errors import InputError
from ...settings import Settings
from .base import RunStore


def open_store(settings: Settings) -> RunStore:
    if settings.checkpoint is None:
        from .sqlite import SqliteStore

        return SqliteStore(settings.home / "runs")
    try:
        from .postgres import PostgresStore
    except ImportError:
        raise InputError("A PostgreSQL checkpoint needs TTSP's `postgres` extra.") from None
    return PostgresStore(settings.checkpoint)
