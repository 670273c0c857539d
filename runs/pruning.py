"""The images that graphs keep for their threads. TTSP cannot know when a thread has ended."""

import time
from contextlib import suppress
from pathlib import Path

from ..method.errors import StoreError

DAY_SECONDS = 24 * 3600


def unused_images(home: Path, days: float) -> dict[Path, int]:
    """Those that no question has used for so long, with their sizes."""
    limit, found = time.time() - days * DAY_SECONDS, {}
    for path in (home / "images").rglob("*"):
        with suppress(FileNotFoundError):
            if path.is_file() and (status := path.stat()).st_mtime < limit:
                found[path] = status.st_size
    return found


def delete_images(paths: list[Path]) -> None:
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise StoreError(f"Cannot delete {path}: {error.strerror}.") from None
        with suppress(OSError):
            path.parent.rmdir()
