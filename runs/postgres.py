"""Runs in PostgreSQL, images included, so that two machines need share nothing else."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass
from typing import Any

import psycopg
from langgraph.checkpoint.postgres.aio import AsyncPostgresSaver
from psycopg.conninfo import conninfo_to_dict
from psycopg.rows import DictRow, dict_row
from pydantic import SecretStr

from ..method.errors import InputError, StoreError
from .base import busy, thread_id
from .serde import CheckedSerializer

RELEASE_SECONDS = 1  # The server frees a lock a moment after its connection has closed.
_TABLE = """CREATE TABLE IF NOT EXISTS ttsp_files (
    run_id text, name text, data bytea NOT NULL, PRIMARY KEY (run_id, name))"""
_TRY_LOCK = "SELECT pg_try_advisory_lock(hashtextextended(%s, 0)) AS won"
_CONNECT: dict[str, Any] = {"autocommit": True, "prepare_threshold": None, "connect_timeout": 10}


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
        return [row[0] for row in self.query("SELECT DISTINCT run_id FROM ttsp_files")]

    def files(self, run_id: str) -> "PostgresFiles":
        return PostgresFiles(self, run_id)

    def query(self, statement: str, *values: object) -> list[tuple[Any, ...]]:
        with self._explained(), psycopg.connect(self.url.get_secret_value(), **_CONNECT) as link:
            try:
                cursor = link.execute(statement, values, binary=True)
            except psycopg.errors.UndefinedTable:
                return []  # No run has been stored yet.
            return cursor.fetchall() if cursor.description else []

    @asynccontextmanager
    async def claim(self, run_id: str) -> AsyncIterator[None]:
        """The lock ends with the connection, so a killed process leaves none behind."""
        async with self._connection() as link:
            if not await _lock(link, f"ttsp run {run_id}", RELEASE_SECONDS):
                raise busy(run_id)
            await _lock(link, "ttsp set-up", math.inf)
            await link.execute(_TABLE)
            await AsyncPostgresSaver(link).setup()
            await link.execute("SELECT pg_advisory_unlock(hashtextextended('ttsp set-up', 0))")
            yield

    @asynccontextmanager
    async def checkpointer(self, run_id: str) -> AsyncIterator[AsyncPostgresSaver]:
        async with self._connection() as link:
            yield AsyncPostgresSaver(link, serde=CheckedSerializer(run_id))

    async def delete(self, run_id: str) -> None:
        async with self.checkpointer(run_id) as saver:
            await saver.adelete_thread(thread_id(run_id))
        await asyncio.to_thread(self.query, "DELETE FROM ttsp_files WHERE run_id = %s", run_id)

    @asynccontextmanager
    async def _connection(self) -> AsyncIterator[psycopg.AsyncConnection[DictRow]]:
        url = self.url.get_secret_value()
        with self._explained():
            link = await psycopg.AsyncConnection.connect(url, row_factory=dict_row, **_CONNECT)
            async with link:
                yield link

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except psycopg.Error as error:
            cause = " ".join(str(error).split())
            raise StoreError(f"The PostgreSQL store failed: {cause}") from None


@dataclass(frozen=True)
class PostgresFiles:
    store: PostgresStore
    run_id: str

    def read(self, name: str) -> bytes | None:
        statement = "SELECT data FROM ttsp_files WHERE run_id = %s AND name = %s"
        rows = self.store.query(statement, self.run_id, name)
        return bytes(rows[0][0]) if rows else None

    def write(self, name: str, data: bytes) -> None:
        statement = """INSERT INTO ttsp_files VALUES (%s, %s, %s)
            ON CONFLICT (run_id, name) DO UPDATE SET data = excluded.data"""
        self.store.query(statement, self.run_id, name, data)


async def _lock(link: psycopg.AsyncConnection[DictRow], name: str, seconds: float) -> bool:
    """Polled, because set-up builds indexes concurrently, which waits for blocked queries."""
    deadline = time.monotonic() + seconds
    while True:
        row = await (await link.execute(_TRY_LOCK, [name])).fetchone()
        won = bool(row and row["won"])
        if won or time.monotonic() > deadline:
            return won
        await asyncio.sleep(0.05)
