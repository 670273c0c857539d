"""What is kept with no end: the images of graphs' threads, and the views that llama.cpp read."""

import shutil
import time
from contextlib import suppress
from pathlib import Path

from ..errors import StoreError
from ..serving.engines.kept_views import KeptViews

DAY_SECONDS = 24 * 3600


def unused_images(home: Path, days: float) -> dict[Path, int]:
    """Those that no question has used for so long, with their sizes."""
    limit, found = time.time() - days * DAY_SECONDS, {}
    for path in (home / "images").rglob("*"):
        with suppress(FileNotFoundError):
            if path.is_file() and (status := path.stat()).st_mtime < limit:
                found[path] = status.st_size
    return found


def unused_views(home: Path, days: float) -> dict[Path, int]:
    limit, views = time.time() - days * DAY_SECONDS, KeptViews(home).listed()
    return {folder: state.st_size for folder, state in views.items() if state.st_mtime < limit}


def delete_views(folders: list[Path]) -> None:
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)


def delete_images(paths: list[Path]) -> None:
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise StoreError(f"Cannot delete {path}: {error.strerror}.") from None
        with suppress(OSError):
            path.parent.rmdir()
