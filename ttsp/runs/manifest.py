"""`run.json`: a stored run's question, settings and status."""

import json
from typing import Any, NotRequired

from pydantic import TypeAdapter, ValidationError
from typing_extensions import TypedDict

from ..compatibility import check_format
from ..errors import InputError
from ..settings import MAX_ROUNDS, EngineName, RunSettings, Settings
from .stores.base import RunStore, check_run_id, damaged, unknown_run

MANIFEST = "run.json"


class Manifest(TypedDict):
    """A stored run's own record, which is enough to start it again from nothing."""

    format_version: int
    run_id: str
    created: str
    question: str
    options: list[str]
    answer_schema: NotRequired[dict[str, Any]]
    known: NotRequired[dict[str, Any]]
    """The caller's region, names and prior, under the graph's keys for them."""
    images: list[str]
    files: NotRequired[list[str]]
    """The name of each image's file, or nothing."""
    settings: dict[str, Any]
    negotiable: NotRequired[list[str]]
    """The settings that the user left for the server to decide."""
    base_url: str | None
    model: str | None
    engine: NotRequired[EngineName]
    extra_body: dict[str, Any]
    given: NotRequired[dict[str, str]]
    """As in the run's result."""
    finished: bool
    answer: str | None
    cut_at: NotRequired[float]
    """The time limit that ended it."""
    cut_at_tokens: NotRequired[int]


def read_manifest(store: RunStore, run_id: str) -> Manifest | None:
    data = store.files(run_id).read(MANIFEST)
    if data is None:
        return None
    try:
        stored = json.loads(data)
        check_format(stored["format_version"], f"Run {run_id}")
        RunSettings.model_validate(stored["settings"])
        return _manifest.validate_python(stored)
    except (ValidationError, ValueError, KeyError, TypeError):
        raise damaged(run_id, f"{MANIFEST} cannot be read") from None


def require_manifest(store: RunStore, run_id: str) -> Manifest:
    manifest = read_manifest(store, check_run_id(run_id))
    if manifest is None:
        raise unknown_run(run_id)
    return manifest


def settings_to_resume(manifest: Manifest, settings: Settings) -> Settings:
    """The run's own settings, and its own endpoint unless another is given."""
    if settings.base_url in (None, manifest["base_url"]):
        settings = settings.changed(
            base_url=manifest["base_url"],
            model=settings.model or manifest["model"],
            engine=manifest.get("engine", "auto") if settings.engine == "auto" else settings.engine,
            extra_body=settings.extra_body or manifest["extra_body"],
        )
    return settings.restored(manifest["settings"], manifest.get("negotiable", []))


def with_rounds(manifest: Manifest, rounds: int | None) -> Manifest:
    """A run with a new number of rounds is unfinished again."""
    if rounds is None or rounds == manifest["settings"]["rounds"]:
        return manifest
    if not 1 <= rounds <= MAX_ROUNDS:
        raise InputError(f"`rounds` must be from 1 to {MAX_ROUNDS}.")
    settings = manifest["settings"] | {"rounds": rounds}
    return {**manifest, "settings": settings, "finished": False, "answer": None}


def write_manifest(store: RunStore, manifest: Manifest) -> None:
    store.files(manifest["run_id"]).write(MANIFEST, json.dumps(manifest, indent=1).encode())


_manifest = TypeAdapter(Manifest)
