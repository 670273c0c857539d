"""Runs in PostgreSQL, images included, so that two machines need share nothing else."""

import asyncio
import atexit
import math
import os
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.rows import DictRow, dict_row
from psycopg_pool import ConnectionPool
from pydantic import SecretStr

from ...errors import InputError, StoreError
from .base import SHARED, RunFiles, Saver, busy, holding, thread_id

Connection = psycopg.Connection[DictRow]
POOL_SIZE = 8
_CONNECT: dict[str, Any] = {
    "autocommit": True,
    "prepare_threshold": None,
    "connect_timeout": 10,
    "row_factory": dict_row,
}
RELEASE_SECONDS = 1  # The server frees a lock a moment after its connection has closed.
_TABLE = """CREATE TABLE IF NOT EXISTS ttsp_files (
    run_id text, name text, data bytea NOT NULL, PRIMARY KEY (run_id, name))"""
# LangGraph's own pruning keeps a checkpoint for each trace's subgraph.
_KEEP_ONLY_THE_LAST = """
WITH last AS (
    SELECT checkpoint_id, checkpoint -> 'channel_versions' AS versions FROM checkpoints
    WHERE thread_id = %(thread)s AND checkpoint_ns = '' ORDER BY checkpoint_id DESC LIMIT 1
), writes AS (
    DELETE FROM checkpoint_writes w USING last
    WHERE thread_id = %(thread)s AND w.checkpoint_id <> last.checkpoint_id
), blobs AS (
    DELETE FROM checkpoint_blobs USING last WHERE thread_id = %(thread)s
    AND (checkpoint_ns <> '' OR version IS DISTINCT FROM versions ->> channel)
)
DELETE FROM checkpoints c USING last
WHERE thread_id = %(thread)s AND c.checkpoint_id <> last.checkpoint_id"""

_DROP_UNUSED = """DELETE FROM ttsp_files WHERE run_id = %(shared)s
    AND name NOT IN (SELECT name FROM ttsp_files WHERE run_id <> %(shared)s)"""


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except psycopg.Error as error:
        cause = " ".join(str(error).split())
        raise StoreError(f"The PostgreSQL store failed: {cause}") from None


class Links:
    """A process's connections: a pool for statements, and one session for all its runs' locks."""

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


_links: dict[tuple[str, int], Links] = {}
_opening = threading.Lock()


@dataclass(frozen=True)
class PostgresStore:
    url: SecretStr

    def __post_init__(self) -> None:
        # libpq's errors quote what it cannot parse, and the parts of a password that it misreads.
        try:
            parts = conninfo_to_dict(self.url.get_secret_value())
        except psycopg.Error:
            parts = {"host": "@"}
        misread = "@" in f"{parts.get('host')}{parts.get('dbname')}"
        if misread or str(parts.get("port") or "").strip("0123456789,"):
            raise InputError(
                "The checkpoint URL is malformed. Percent-encode any @, / or % in its password."
            )

    def run_ids(self) -> list[str]:
        rows = self.query("SELECT DISTINCT run_id FROM ttsp_files")
        return [row["run_id"] for row in rows if row["run_id"] != SHARED]

    def files(self, run_id: str) -> RunFiles:
        return RunFiles(PostgresFiles(self, run_id), PostgresFiles(self, SHARED))

    def query(self, statement: str, **values: object) -> list[dict[str, Any]]:
        with _explained(), self._links().pool.connection() as link:
            try:
                cursor = link.execute(statement, values, binary=True)
            except psycopg.errors.UndefinedTable:
                return []  # No run has been stored yet.
            return cursor.fetchall() if cursor.description else []

    @asynccontextmanager
    async def claim(self, run_id: str) -> AsyncIterator[None]:
        name = f"ttsp run {run_id}"

        def acquire() -> None:
            if not self._lock(name, RELEASE_SECONDS):
                raise busy(run_id)

        async with holding(acquire, lambda: self._links().unlock(name)):
            if not await asyncio.to_thread(
                self.query, "SELECT 1 WHERE to_regclass('ttsp_files') IS NOT NULL"
            ):
                await asyncio.to_thread(self._set_up, lambda: self.query(_TABLE))
            yield

    @asynccontextmanager
    async def checkpointer(self, run_id: str) -> AsyncIterator[Saver]:
        from .postgres_saver import PooledSaver
        from .savers import CheckedSerializer

        with _explained():
            links = await asyncio.to_thread(self._links)
            saver = PooledSaver(links.pool, serde=CheckedSerializer(run_id))
            try:
                if not links.is_set_up:
                    await asyncio.to_thread(self._set_up, saver.setup)
                    links.is_set_up = True
                yield saver
            finally:
                await saver.close()

    async def compact(self, run_id: str) -> None:
        await asyncio.to_thread(self.query, _KEEP_ONLY_THE_LAST, thread=thread_id(run_id))

    async def delete(self, run_id: str) -> None:
        async with self.claim(run_id):
            for table in ("checkpoints", "checkpoint_blobs", "checkpoint_writes"):
                statement = f"DELETE FROM {table} WHERE thread_id = %(thread)s"
                await asyncio.to_thread(self.query, statement, thread=thread_id(run_id))
            statement = "DELETE FROM ttsp_files WHERE run_id = %(run)s"
            await asyncio.to_thread(self.query, statement, run=run_id)
            await asyncio.to_thread(self.query, _DROP_UNUSED, shared=SHARED)

    def _links(self) -> Links:
        key = self.url.get_secret_value(), os.getpid()  # A forked child needs its own.
        with _opening, _explained():
            if key not in _links:
                _links[key] = Links(key[0])
            return _links[key]

    def _lock(self, name: str, seconds: float) -> bool:
        """Polled, because set-up builds indexes concurrently, which waits for blocked queries."""
        deadline = time.monotonic() + seconds
        with _explained():
            while not (won := self._links().try_lock(name)) and time.monotonic() < deadline:
                time.sleep(0.02)
        return won

    def _set_up(self, create_tables: Callable[[], object]) -> None:
        self._lock("ttsp set-up", math.inf)
        try:
            create_tables()
        finally:
            self._links().unlock("ttsp set-up")


@dataclass(frozen=True)
class PostgresFiles:
    store: PostgresStore
    run_id: str

    def read(self, name: str) -> bytes | None:
        statement = "SELECT data FROM ttsp_files WHERE run_id = %(run)s AND name = %(name)s"
        rows = self.store.query(statement, run=self.run_id, name=name)
        return bytes(rows[0]["data"]) if rows else None

    def write(self, name: str, data: bytes) -> None:
        statement = """INSERT INTO ttsp_files VALUES (%(run)s, %(name)s, %(data)s)
            ON CONFLICT (run_id, name) DO UPDATE SET data = excluded.data"""
        self.store.query(statement, run=self.run_id, name=name, data=data)
