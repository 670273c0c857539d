"""Gathering labels from their sources, and writing them as one file with its pictures."""

import hashlib
import io
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..compatibility import check_format
from ..concurrency import run_blocking
from ..errors import InputError
from ..lookups import extent_of
from ..media.files import read_json, write_whole
from ..media.images.in_place import Pointer
from ..records import FORMAT_VERSION, Picture
from ..runs.checkpoints import read_run
from ..runs.result import images_of
from ..runs.stores.base import is_run_id
from ..runs.threads import names_a_thread, read_threads, results_in
from ..settings import Settings
from ..tables.table import FORMATS
from .from_tables import labels_of_table
from .label import NOT_REVIEWED, Label, label_of_run

OPENING = b'{"format_version": '
MOST_CUT_PIXELS = 100_000_000


def labels_in(source: str, settings: Settings) -> Iterator[Label]:
    path = Path(source)
    if names_a_thread(source, settings):
        for thread in read_threads(source):
            yield from (label_of_run(one, thread.images(settings)) for one in thread.results)
    elif path.is_file() and path.suffix.lower() in FORMATS:
        yield from labels_of_table(path, settings)
    elif path.is_file():
        if not (results := results_in(read_json(path))):
            raise InputError(f"{path} holds no result of TTSP.")
        for result in results:
            check_format(result["format_version"], str(path))
            yield label_of_run(result, images_of(result, settings))
    elif is_run_id(source):
        yield label_of_run(*run_blocking(read_run(source, settings)))
    else:
        raise InputError(f"{source} is neither a run's id, a thread nor a file.")


def write_labels(labels: Iterable[Label], out: Path) -> tuple[list[Label], Counter[str]]:
    """Returns the labels that were written, and why each of the others was left out."""
    if out.is_file() and not out.read_bytes().startswith(OPENING) and out.stat().st_size:
        raise InputError(f"{out} was not written by `ttsp labels`. Name another with --out.")
    latest: dict[str, Label] = {}
    for label in sorted(labels, key=lambda label: (label.why_not != NOT_REVIEWED, label.at)):
        earlier = latest.get(name := _name_of(label), label)
        latest[name] = replace(label, doubted=label.doubted and earlier.doubted)
    kept = {name: label for name, label in latest.items() if not label.why_not}
    if kept:
        lines = [json.dumps(_row(name, label, out)) + "\n" for name, label in kept.items()]
        write_whole(out, "".join(lines).encode())
    return list(kept.values()), Counter(filter(None, (one.why_not for one in latest.values())))


def _name_of(label: Label) -> str:
    """Copies of one question share it, so that they count once, by the latest decision."""
    pictures = [(one["digest"], one.get("page"), one.get("region")) for one in label.pictures]
    asked = [pictures, label.question, label.options, label.schema]
    return hashlib.sha256(json.dumps(asked, sort_keys=True).encode()).hexdigest()[:16]


def _row(name: str, label: Label, out: Path) -> dict[str, Any]:
    if label.is_of_whole_files:
        files = {picture["digest"]: picture for picture in label.pictures}
        images = [_kept_whole(picture, label, out) for picture in files.values()]
    else:
        images = [_kept_as_seen(picture, label, out) for picture in label.pictures]
    label.store.release(label.pictures)
    row = {
        "format_version": FORMAT_VERSION,
        "id": name,
        "image": images if images[1:] else images[0],
    }
    row |= {"question": label.question, "answer": label.answer, "doubted": label.doubted}
    optional: dict[str, Any] = {"options": label.options, "schema": label.schema}
    optional |= {"by": label.by, "at": label.at, "note": label.note}
    return row | {key: value for key, value in optional.items() if value}


def _kept_whole(picture: Picture, label: Label, out: Path) -> str:
    data = label.store.read(picture["digest"])
    if pointer := Pointer.held_in(data):
        label.store.size_of(picture)  # It raises if the file has changed, or is not allowed.
        return pointer.path
    ending = re.search(r"\.[A-Za-z0-9]{1,5}$", picture.get("file", ""))
    return _keep(data, ending[0] if ending else ".image", out)


def _kept_as_seen(picture: Picture, label: Label, out: Path) -> str:
    """A row of an evaluation has no region and no choice of pages, so that part is cut out."""
    part = label.store.cut_within(picture, extent_of(picture), MOST_CUT_PIXELS)
    part.save(file := io.BytesIO(), "PNG", compress_level=1)
    return _keep(file.getvalue(), ".png", out)


def _keep(data: bytes, ending: str, out: Path) -> str:
    name = f"{out.stem}-pictures/{hashlib.sha256(data).hexdigest()[:16]}{ending}"
    write_whole(out.parent / name, data)
    return name
