"""Finding the images of a result that has come as plain data."""

import re

from ..method.errors import StoreError
from ..method.records import RunResult
from ..method.settings import Settings
from ..tools.images.files import Files, Folder
from ..tools.images.store import ImageStore
from .stores import open_store
from .stores.base import is_run_id


def images_of(result: RunResult, settings: Settings) -> ImageStore:
    """A graph keeps them in the home folder, by thread. A stored run keeps its own."""
    digest, root = result["images"][0]["digest"], settings.home / "images"
    places: list[Files] = [Folder(folder, root) for folder in (root, *root.glob("*/"))]
    if is_run_id(result["run_id"]):
        places.insert(0, open_store(settings).files(result["run_id"]))
    if re.fullmatch(r"[0-9a-f]{64}", digest):
        for files in places:
            if files.read(digest) is not None:
                return ImageStore(files, settings)
    raise StoreError(
        f"The images of this result are not in {settings.home}. Use the home folder that it ran "
        "with, or ask the question again."
    )
