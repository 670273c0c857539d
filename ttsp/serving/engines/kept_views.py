"""First views that a built-in llama.cpp has read, kept for later commands.

Each is a folder with the slot's state and an empty file for each stored run that used it. Only
stored runs have theirs kept, and a folder's name depends on the model and the build.
"""

import hashlib
import os
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

MOST_BYTES = 4 * 2**30
STATE = "state"
KEEP_FOR = "ttsp_run"
"""The field in which a request to the gateway names its stored run."""


@dataclass(frozen=True)
class KeptViews:
    home: Path
    identity: str = ""
    """Of the engine that reads and restores them."""

    def lend(self, prefix: str, to: Path) -> int | None:
        """Put a kept state where the engine can restore it, and return its size."""
        state = self._folder(prefix) / STATE
        with suppress(OSError):
            _link(state, to)
            os.utime(state)
            return to.stat().st_size
        return None

    def keep(self, prefix: str, saved: Path | None, run_id: str) -> None:
        """With nothing `saved`, it only marks a view that is kept already."""
        folder = self._folder(prefix)
        with suppress(OSError):  # It only saves time.
            if saved:
                folder.mkdir(parents=True, exist_ok=True)
            (folder / f"run-{run_id}").touch()
            if saved and not (folder / STATE).exists():
                _link(saved, folder / STATE)
                self._make_room()

    def drop(self, prefix: str) -> None:
        shutil.rmtree(self._folder(prefix), ignore_errors=True)

    def forget_run(self, run_id: str) -> None:
        """Also a view that others share, since it may hold this run's question."""
        for mark in (self.home / "views").glob(f"*/run-{run_id}"):
            shutil.rmtree(mark.parent, ignore_errors=True)

    def listed(self) -> dict[Path, os.stat_result]:
        """Each folder with its state's size and last use, the oldest first."""
        found = {}
        for state in (self.home / "views").glob(f"*/{STATE}"):
            with suppress(FileNotFoundError):
                found[state.parent] = state.stat()
        return dict(sorted(found.items(), key=lambda view: view[1].st_mtime))

    def _folder(self, prefix: str) -> Path:
        return self.home / "views" / hashlib.sha256((self.identity + prefix).encode()).hexdigest()

    def _make_room(self) -> None:
        views = self.listed()
        held = sum(status.st_size for status in views.values())
        room = min(MOST_BYTES, (shutil.disk_usage(self.home).free + held) // 4)
        for folder, status in views.items():
            if held > room:
                shutil.rmtree(folder, ignore_errors=True)
                held -= status.st_size


def _link(source: Path, target: Path) -> None:
    """Whole or not at all, also on a disk that has no hard links."""
    try:
        target.hardlink_to(source)
    except OSError:
        draft = target.with_name(f"{target.name}.{os.getpid()}.part")
        try:
            shutil.copyfile(source, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
