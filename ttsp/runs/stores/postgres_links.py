"""A process's few connections to one database, however many runs it has open."""

import atexit
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from psycopg.rows import DictRow, dict_row
from psycopg_pool import ConnectionPool

from ...errors import StoreError

Connection = psycopg.Connection[DictRow]
POOL_SIZE = 8
_CONNECT: dict[str, Any] = {
    "autocommit": True,
    "prepare_threshold": None,
    "connect_timeout": 10,
    "row_factory": dict_row,
}


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except psycopg.Error as error:
        cause = " ".join(str(error).split())
        raise StoreError(f"The PostgreSQL store failed: {cause}") from None


class Links:
    """A pool for statements, and one session that holds the locks of all this process's runs."""

    def __init__(self, url: str) -> None:
        self._url, self._guard = url, threading.Lock()
        self._held: set[str] = set()
        # It is opened here because a pool would hide why the database cannot be reached.
        self._session: Connection = psycopg.connect(url, **_CONNECT)
        self.pool: ConnectionPool[Connection] = ConnectionPool(
            url,
            kwargs=_CONNECT,
            min_size=0,
            max_size=POOL_SIZE,
            max_idle=30,
            timeout=60,
            check=ConnectionPool.check_connection,
            open=True,
        )
        self.is_set_up = False
        owner = os.getpid()
        atexit.register(lambda: self.pool.close() if os.getpid() == owner else None)

    def try_lock(self, name: str) -> bool:
        """A lock ends with its session, so a killed process leaves none behind."""
        with self._guard:
            if name in self._held:  # PostgreSQL would grant it to the same session again.
                return False
            try:
                won = self._on_lock("pg_try_advisory_lock", name)
            except psycopg.OperationalError:  # The server has restarted since the last run.
                self._session = psycopg.connect(self._url, **_CONNECT)
                for other in self._held:
                    self._on_lock("pg_try_advisory_lock", other)
                won = self._on_lock("pg_try_advisory_lock", name)
            if won:
                self._held.add(name)
            return won

    def unlock(self, name: str) -> None:
        with self._guard, suppress(psycopg.OperationalError):
            self._held.discard(name)
            self._on_lock("pg_advisory_unlock", name)

    def _on_lock(self, function: str, name: str) -> bool:
        statement = f"SELECT {function}(hashtextextended(%s, 0)) AS done"
        row = self._session.execute(statement, [name]).fetchone()
        return bool(row and row["done"])
