"""Storing a question with its images as a run, before any call to the model."""

import asyncio
from collections.abc import Sequence
from datetime import UTC, datetime

from ..method.errors import InputError
from ..method.question import check_question
from ..method.records import FORMAT_VERSION
from ..method.settings import Settings
from ..nodes.prepare import new_run_id
from ..serving.faults import NO_ENDPOINT
from ..tools.files import Basket
from ..tools.sources import ImageSource, list_sources
from ..tools.store import ImageStore
from .runs import stored_state
from .shelf import Manifest, Shelf, check_run_id, open_shelf, read_manifest, write_manifest

Images = ImageSource | Sequence[ImageSource]


async def create_run(
    image: Images,
    question: str,
    options: Sequence[str] | None,
    settings: Settings,
    run_id: str | None,
    needs_endpoint: bool = True,
) -> str:
    """Returns the run's id. Bad input stores nothing."""
    run_id = new_run_id() if run_id is None else check_run_id(run_id)
    if settings.review:
        raise InputError("The review step needs a graph with a checkpointer, or Studio.")
    question, options = check_question(question, options)
    shelf, basket = open_shelf(settings), Basket()
    store = ImageStore(basket, settings)
    digests = [await asyncio.to_thread(store.add, source) for source in list_sources(image)]
    if not basket.keys() >= set(digests):
        raise InputError("A new run needs the image itself, not its digest.")
    manifest = Manifest(
        format_version=FORMAT_VERSION,
        run_id=run_id,
        created=datetime.now(UTC).isoformat(),
        question=question,
        options=options,
        images=digests,
        settings=settings.stored(),
        base_url=settings.base_url,
        model=settings.model,
        extra_body=settings.extra_body,
        finished=False,
        answer=None,
    )
    nowhere_to_ask = needs_endpoint and not settings.base_url
    if nowhere_to_ask and not await asyncio.to_thread(read_manifest, shelf, run_id):
        raise InputError(NO_ENDPOINT)
    async with shelf.claim(run_id):
        known = await asyncio.to_thread(_keep_images, shelf, manifest, basket)
        # Until the probe has passed, asking again may correct the settings that it objected to.
        if not known or "run" not in await stored_state(shelf, run_id, settings):
            await asyncio.to_thread(write_manifest, shelf, manifest)
    return run_id


def _keep_images(shelf: Shelf, manifest: Manifest, images: Basket) -> bool:
    """Returns whether the run was stored already."""
    run_id = manifest["run_id"]
    known = read_manifest(shelf, run_id)
    if known and any(known[key] != manifest[key] for key in ("question", "options", "images")):
        raise InputError(f"Run {run_id} is about another question or image. Choose another id.")
    for digest, data in images.items():
        shelf.files(run_id).write(digest, data)
    return known is not None
