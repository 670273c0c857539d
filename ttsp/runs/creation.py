"""Storing a question with its images as a run, before any call to the model."""

import asyncio
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, cast

from ..compatibility import require_the_same
from ..errors import InputError
from ..fields.schema import SchemaSource, check_schema
from ..known import known_in, with_known
from ..media.files import MemoryFiles
from ..media.images.intake import add_images, is_reference
from ..media.images.sources import ImageSource, list_sources
from ..media.images.store import ImageStore
from ..method.pools import new_run_id
from ..question import check_question
from ..records import FORMAT_VERSION, Run
from ..results.priors import prior_ledger
from ..serving.client.faults import NO_ENDPOINT
from ..serving.engines.registry import lasting
from ..settings import NEGOTIABLE, Settings
from .manifest import Manifest, read_manifest, write_manifest
from .stores import open_store
from .stores.base import RunStore, check_run_id

Images = ImageSource | Sequence[ImageSource]


async def create_run(
    image: Images,
    question: str,
    options: Sequence[str] | None,
    settings: Settings,
    run_id: str | None,
    no_engine: str | None = NO_ENDPOINT,
    schema: SchemaSource | None = None,
    given: dict[str, str] | None = None,
    known: Mapping[str, Any] | None = None,
) -> str:
    """Returns the run's id. Bad input stores nothing.

    `no_engine` is why a run without an endpoint could not be answered, if it could not.
    `given` names the user's own parts. `known` has any region, names and prior, as the graph does.
    """
    run_id = new_run_id() if run_id is None else check_run_id(run_id)
    if settings.review or settings.review_answer:
        raise InputError("The review step needs a graph with a checkpointer, or Studio.")
    question, options = check_question(question, options, has_schema=schema is not None)
    checked = None if schema is None else await asyncio.to_thread(check_schema, schema)
    store, uploads = open_store(settings), MemoryFiles()
    if any(map(is_reference, list_sources(image))):
        raise InputError("A new run needs the image itself, not its digest.")
    known = known_in(known or {})
    added = await add_images(ImageStore(uploads, settings), image, run_id)
    files, pictures = added.files, with_known(added.by_file, known)
    if "prior_ledger" in known:
        so_far = {"images": pictures} | ({"answer_schema": checked} if checked else {})
        prior_ledger(known["prior_ledger"], cast(Run, so_far), settings)
    remembered = lasting(settings)
    manifest = Manifest(
        format_version=FORMAT_VERSION,
        run_id=run_id,
        created=datetime.now(UTC).isoformat(),
        question=question,
        options=options,
        images=[file["digest"] for file in files],
        files=[file.get("file", "") for file in files],
        settings=settings.stored(),
        negotiable=[name for name in NEGOTIABLE if name not in settings.model_fields_set],
        base_url=remembered.base_url,
        model=remembered.model,
        engine=settings.engine,
        extra_body=settings.extra_body,
        finished=False,
        answer=None,
    )
    if checked is not None:
        manifest["answer_schema"] = checked
    if known:
        manifest["known"] = known
    if given:
        manifest["given"] = given
    nowhere_to_ask = no_engine and not settings.base_url and "model" not in (given or {})
    if nowhere_to_ask and not await asyncio.to_thread(read_manifest, store, run_id):
        raise InputError(no_engine)
    async with store.claim(run_id):
        was_stored = await asyncio.to_thread(_keep_images, store, manifest, uploads)
        # Until the probe has passed, asking again may correct the settings that it objected to.
        if not was_stored or not await _has_begun(store, run_id, settings):
            await asyncio.to_thread(write_manifest, store, manifest)
    return run_id


async def _has_begun(store: RunStore, run_id: str, settings: Settings) -> bool:
    from .checkpoints import stored_state  # A new run needs no LangGraph yet.

    return "run" in await stored_state(store, run_id, settings)


def _keep_images(store: RunStore, manifest: Manifest, images: MemoryFiles) -> bool:
    """Returns whether the run was stored already."""
    run_id = manifest["run_id"]
    known = read_manifest(store, run_id)
    asked = ("question", "options", "images", "answer_schema", "known")
    if known and any(known.get(key) != manifest.get(key) for key in asked):
        raise InputError(f"Run {run_id} is about another question or image. Choose another id.")
    if known:
        require_the_same(known.get("given", {}), manifest.get("given", {}), f"Run {run_id}")
    files = store.files(run_id)
    # Other runs may be about the file's other pages, as under --per-page.
    keep = files.share if manifest["settings"]["pages"] else files.write
    for digest, data in images.items():
        keep(digest, data)
    return known is not None
