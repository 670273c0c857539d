"""Asking a question as a stored run, which can be resumed after any interruption."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Mapping, Sequence
from contextlib import aclosing
from datetime import UTC, datetime
from itertools import starmap, zip_longest
from typing import Any, Unpack, cast

from ..compatibility import check_format, require_the_same
from ..concurrency import in_thread, run_blocking, shared_loop
from ..errors import StoreError, TTSPError
from ..events import Event
from ..fields.schema import SchemaSource
from ..graph.wiring import question_graph
from ..hosting.edits import with_settings
from ..lookups import can_go_on
from ..media.images.intake import reference
from ..nodes.resources import Resources
from ..own.variant import OwnParts, Variant
from ..records import Source
from ..settings import Settings
from .checkpoints import run_config, stored_state
from .creation import Images, create_run
from .manifest import Manifest, require_manifest, settings_to_resume, with_rounds, write_manifest
from .result import Result
from .stores import open_store
from .stores.base import RunStore

Listener = Callable[[Event], object]
CLOCK_SKEW_SECONDS = 10


def ask(
    image: Images,
    question: str = "",
    options: Sequence[str] | None = None,
    settings: Settings | None = None,
    *,
    schema: SchemaSource | None = None,
    region: Sequence[float] | None = None,
    names: Sequence[str] | None = None,
    prior: Result | Mapping[str, Any] | None = None,
    run_id: str | None = None,
    on_event: Listener | None = None,
    **own: Unpack[OwnParts],
) -> Result:
    """Answer a question about one or more images. It also works inside a running event loop.

    Args:
        image: A path, a URL, bytes or a PIL image, or a list of those. A file may be a PDF.
        question: What to find out. A schema needs none.
        options: Up to 26 answers to choose from. The answer is then a letter.
        settings: The budget and the endpoint. By default they come from `TTSP_*` variables.
        schema: A pydantic class or a JSON Schema. The answer is then an object of its fields.
        region: The only part of the first image to look at, as [x1, y1, x2, y2] in its pixels.
        names: What the model is told that each image is, such as "before" and "after".
        prior: An earlier result, or a ledger in the form that a review takes, to start from.
        run_id: The name of the stored run. Asking the same again under it continues that run.
        on_event: It is called with each progress event.
        own: Your `model`, `auditor`, `tools` and `signal`, as for `build_graph`.
    """
    asked = image, question, options, settings
    known: dict[str, Any] = {"region": region, "names": names, "prior": prior}
    return run_blocking(
        aask(*asked, schema=schema, run_id=run_id, on_event=on_event, **known, **own)
    )


async def aask(
    image: Images,
    question: str = "",
    options: Sequence[str] | None = None,
    settings: Settings | None = None,
    *,
    schema: SchemaSource | None = None,
    region: Sequence[float] | None = None,
    names: Sequence[str] | None = None,
    prior: Result | Mapping[str, Any] | None = None,
    run_id: str | None = None,
    on_event: Listener | None = None,
    **own: Unpack[OwnParts],
) -> Result:
    """`ask` as a coroutine, with the same arguments."""
    settings = settings or Settings()
    variant = await asyncio.to_thread(Variant.of, settings, **own)
    asked = image, question, options, settings, run_id
    known = {"image_region": region, "image_names": names, "prior_ledger": prior}
    run_id = await create_run(*asked, schema=schema, given=variant.names, known=known)
    result = await _go_on(run_id, settings, variant, on_event)
    return result.parsed_as(schema) if isinstance(schema, type) else result


def resume(
    run_id: str,
    settings: Settings | None = None,
    *,
    rounds: int | None = None,
    on_event: Listener | None = None,
    **own: Unpack[OwnParts],
) -> Result:
    """Continue a stored run. A finished one returns its result without calling the model.

    Args:
        run_id: The name of the stored run.
        settings: Where it is stored, and any other endpoint. The run keeps its own budget.
        rounds: A new number of rounds. A finished run then goes on, and repeats nothing.
        on_event: It is called with each progress event.
        own: The `model`, `auditor`, `tools` and `signal` that the run began with, if any.
    """
    return run_blocking(aresume(run_id, settings, rounds=rounds, on_event=on_event, **own))


async def aresume(
    run_id: str,
    settings: Settings | None = None,
    *,
    rounds: int | None = None,
    on_event: Listener | None = None,
    **own: Unpack[OwnParts],
) -> Result:
    """`resume` as a coroutine, with the same arguments."""
    settings = settings or Settings()
    variant = await asyncio.to_thread(Variant.of, settings, **own)
    return await _go_on(run_id, settings, variant, on_event, rounds)


async def _go_on(
    run_id: str,
    settings: Settings,
    variant: Variant,
    on_event: Listener | None,
    rounds: int | None = None,
) -> Result:
    store = open_store(settings)
    manifest = await asyncio.to_thread(require_manifest, store, run_id)
    began_with, manifest = manifest, with_rounds(manifest, rounds)
    if variant.names or not manifest["finished"]:
        require_the_same(manifest.get("given", {}), variant.names, f"Run {run_id}")
    settings = settings_to_resume(manifest, settings)
    resources = Resources(
        settings.changed(delta_checkpoints=False), store.files(run_id), run_id, variant=variant
    )
    try:
        async with store.claim(run_id):
            if manifest != began_with:
                if "run" in (state := await stored_state(store, run_id, settings)):
                    with_settings(state, {"rounds": rounds})  # It refuses too few.
                await asyncio.to_thread(write_manifest, store, manifest)
            result = await _finish(store, manifest, resources, on_event)
            if not manifest["finished"] and not can_go_on(result):
                done: Manifest = {**manifest, "finished": True, "answer": result["answer"]}
                if result["stop_reason"] == "time" and resources.settings.time_limit:
                    done["cut_at"] = resources.settings.time_limit
                if result["stop_reason"] == "tokens" and resources.settings.token_limit:
                    done["cut_at_tokens"] = resources.settings.token_limit
                await store.compact(run_id)
                await asyncio.to_thread(write_manifest, store, done)
    except TTSPError as error:
        error.add_note(f"The run's id is {run_id}.")
        raise
    finally:
        resources.images.release([Source(digest=digest) for digest in manifest["images"]], run_id)
    return Result.of(result, lambda: resources.images)


async def _finish(
    store: RunStore, manifest: Manifest, resources: Resources, on_event: Listener | None
) -> Any:
    config = run_config(manifest["run_id"])
    question = {
        "image": list(
            starmap(reference, zip_longest(manifest["images"], manifest.get("files", [])))
        ),
        "question": manifest["question"],
        "options": manifest["options"],
        "answer_schema": manifest.get("answer_schema"),
        **manifest.get("known", {}),
    }
    async with store.checkpointer(manifest["run_id"]) as saver:
        graph = question_graph(resources, saver)
        snapshot = await graph.aget_state(config)
        state = snapshot.values
        rounds = manifest["settings"]["rounds"]
        is_extended = "run" in state and state["run"]["settings"]["rounds"] != rounds
        if not state.get("result") or can_go_on(state["result"]) or is_extended:
            await _wait_until_after(snapshot.created_at)
            start = None if "run" in state else question
            traces = state.get("traces", {}).values()
            if state.get("result") and (state.get("looks") or any(t["turns"] for t in traces)):
                await graph.aupdate_state(config, {"stop_reason": None})
            elif state.get("result"):
                start = question
            # "sync" saves each step before the next begins, so a kill loses only open requests.
            context = {"rounds": rounds} if is_extended else None
            events = graph.astream(
                start, config, context=context, stream_mode="custom", durability="sync"
            )
            async with aclosing(cast(AsyncGenerator[Event, None], events)) as stream:
                async for event in stream:
                    if on_event and asyncio.get_running_loop() is shared_loop():
                        await in_thread(on_event, event)  # It may wait for that loop itself.
                    elif on_event:
                        on_event(event)
            state = (await graph.aget_state(config)).values
    check_format(state["result"].get("format_version"), f"Run {manifest['run_id']}")
    return state["result"]


async def _wait_until_after(saved: str | None) -> None:
    """LangGraph orders checkpoints by the clock, and another machine's may be ahead of ours."""
    ahead = (datetime.fromisoformat(saved) - datetime.now(UTC)).total_seconds() if saved else 0
    if ahead > CLOCK_SKEW_SECONDS:
        raise StoreError(
            f"The run was saved {ahead:,.0f} s ahead of this machine's clock. Correct the clock, "
            "or resume it later."
        )
    await asyncio.sleep(ahead)
