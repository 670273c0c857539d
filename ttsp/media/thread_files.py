"""The pictures of graphs' threads: where they lie, which threads use them, and deleting them."""

import hashlib
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..errors import ANOTHER_HOME, StoreError
from .files import Folder

LOCAL, USERS = "local", "image-users"
EARLIER = "earlier"
"""Stands for whichever threads used a picture before its users were recorded."""


def folder_name(thread_id: object) -> str:
    """A thread's id is a caller's text, which is not fit to be a file's name."""
    text = None if thread_id is None else str(thread_id)
    return hashlib.sha256(ascii(text).encode()).hexdigest()[:32]


def remote_files(home: Path, thread: str, sees_shared: bool = False) -> Folder:
    """A remote caller has a folder to itself. Version 1 kept all threads' images in one."""
    root = home / "images"
    return Folder(root / thread, root if sees_shared else None, marks_use=True, advice=ANOTHER_HOME)


@dataclass(frozen=True)
class LocalFiles:
    """Local threads share one copy of a picture, so each leaves a mark that it uses it."""

    home: Path
    thread: str

    def read(self, name: str) -> bytes | None:
        data = remote_files(self.home, LOCAL, sees_shared=True).read(name)
        if data is not None:
            if not (self.home / USERS / name).exists():
                self._mark(name, EARLIER)
            self._mark(name, self.thread)
        return data

    def write(self, name: str, data: bytes) -> None:
        self._mark(name, self.thread)
        remote_files(self.home, LOCAL).write(name, data)

    def _mark(self, name: str, user: str) -> None:
        with suppress(OSError):  # Without marks, a picture is only ever deleted by its age.
            (self.home / USERS / name).mkdir(parents=True, exist_ok=True)
            (self.home / USERS / name / user).touch()


@dataclass(frozen=True)
class PicturesOfThread:
    """What one thread has sent, for a reader who does not know whether its caller was remote."""

    home: Path
    thread_id: str

    def read(self, name: str) -> bytes | None:
        thread, users = folder_name(self.thread_id), self.home / USERS / name
        own = remote_files(self.home, thread)
        is_from_before_marks = (users / EARLIER).exists() or not users.exists()
        if (users / thread).exists() or (is_from_before_marks and not own.path.exists()):
            return own.read(name) or remote_files(self.home, LOCAL, sees_shared=True).read(name)
        return own.read(name)

    def write(self, name: str, data: bytes) -> None:
        raise StoreError("A thread's pictures are written only by its own runs.")


def forget_thread(home: Path, thread_id: object) -> int:
    """Returns how many pictures the thread had."""
    thread = folder_name(thread_id)
    own, marks = home / "images" / thread, list((home / USERS).glob(f"*/{thread}"))
    count = len(marks) + len(list(own.glob("*")))
    try:
        if own.exists():
            shutil.rmtree(own)
        for mark in marks:
            if list(mark.parent.iterdir()) == [mark]:
                (home / "images" / LOCAL / mark.parent.name).unlink(missing_ok=True)
                shutil.rmtree(mark.parent)
            mark.unlink(missing_ok=True)
    except OSError as error:
        raise StoreError(f"Cannot delete {error.filename}: {error.strerror}.") from None
    return count
