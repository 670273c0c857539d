"""LangGraph's SQLite saver, kept small on disk."""

import sqlite3
from pathlib import Path

from langgraph.checkpoint.serde.base import SerializerProtocol
from langgraph.checkpoint.sqlite import SqliteSaver

from .threaded_saver import ThreadedSaver

# NORMAL loses no commit when the process is killed, and stays consistent through a power cut.
# Small pages fit more commits between the log's flushes, which wait for the disk.
PRAGMAS = """
PRAGMA page_size = 1024;
PRAGMA auto_vacuum = FULL;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA wal_autocheckpoint = 384;
PRAGMA journal_size_limit = 393216;
"""
# Each checkpoint repeats every trace so far, so those that no resume can need are dropped.
# Ids grow with time, and a checkpoint of the root outdates those of its subgraphs.
OUTDATED = "checkpoint_id < new.checkpoint_id AND new.checkpoint_ns IN ('', checkpoint_ns)"
PRUNING = f"""
CREATE TEMP TRIGGER prune AFTER INSERT ON checkpoints BEGIN
    DELETE FROM checkpoints WHERE {OUTDATED};
    DELETE FROM writes WHERE {OUTDATED};
END
"""


class LatestOnlySaver(ThreadedSaver, SqliteSaver):
    def __init__(self, path: Path, serde: SerializerProtocol) -> None:
        super().__init__(sqlite3.connect(path, check_same_thread=False), serde=serde)

    def setup(self) -> None:
        if not self.is_setup:
            self.conn.executescript(PRAGMAS)
            super().setup()
            self.conn.execute(PRUNING)
