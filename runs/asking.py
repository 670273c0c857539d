"""Asking a question as a stored run, which can be resumed after any interruption."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import aclosing
from datetime import UTC, datetime
from functools import partial
from itertools import starmap, zip_longest
from typing import Any, cast

from ..graph.wiring import question_graph
from ..method.errors import StoreError, TTSPError
from ..method.fields.schema import SchemaSource
from ..method.records import Source, can_go_on, check_format
from ..method.settings import Settings
from ..nodes.events import Event
from ..nodes.resources import Resources
from ..serving.client.loop import run_blocking
from ..tools.images.annotate import annotate
from ..tools.images.intake import reference
from .checkpoints import run_config
from .creation import Images, create_run
from .manifest import Manifest, require_manifest, settings_to_resume, write_manifest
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
    run_id: str | None = None,
    on_event: Listener | None = None,
) -> Result:
    """Answer a question about one or more images. It also works inside a running event loop.

    With a `schema`, a pydantic class or a JSON Schema, the answer is an object of its fields.
    The run is stored under `run_id`. Asking the same question with the same id continues it.
    """
    return run_blocking(
        aask(image, question, options, settings, schema=schema, run_id=run_id, on_event=on_event)
    )


async def aask(
    image: Images,
    question: str = "",
    options: Sequence[str] | None = None,
    settings: Settings | None = None,
    *,
    schema: SchemaSource | None = None,
    run_id: str | None = None,
    on_event: Listener | None = None,
) -> Result:
    """`ask` as a coroutine."""
    settings = settings or Settings()
    run_id = await create_run(image, question, options, settings, run_id, schema=schema)
    result = await aresume(run_id, settings, on_event=on_event)
    return result.parsed_as(schema) if isinstance(schema, type) else result


def resume(
    run_id: str, settings: Settings | None = None, *, on_event: Listener | None = None
) -> Result:
    """Continue a run with the settings it started with. Only the endpoint may change.

    A finished run returns its result without calling the model.
    """
    return run_blocking(aresume(run_id, settings, on_event=on_event))


async def aresume(
    run_id: str, settings: Settings | None = None, *, on_event: Listener | None = None
) -> Result:
    """`resume` as a coroutine."""
    settings = settings or Settings()
    store = open_store(settings)
    manifest = await asyncio.to_thread(require_manifest, store, run_id)
    resources = Resources(settings_to_resume(manifest, settings), store.files(run_id), run_id)
    try:
        async with store.claim(run_id):
            result = await _finish(store, manifest, resources, on_event)
            if not manifest["finished"] and not can_go_on(result):
                done: Manifest = {**manifest, "finished": True, "answer": result["answer"]}
                if result["stop_reason"] == "time" and resources.settings.time_limit:
                    done["cut_at"] = resources.settings.time_limit
                await store.compact(run_id)
                await asyncio.to_thread(write_manifest, store, done)
    except TTSPError as error:
        error.add_note(f"The run's id is {run_id}.")
        raise
    finally:
        resources.images.release([Source(digest=digest) for digest in manifest["images"]], run_id)
    return Result.of(result, partial(annotate, result, resources.images))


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
    }
    async with store.checkpointer(manifest["run_id"]) as saver:
        graph = question_graph(resources, saver)
        snapshot = await graph.aget_state(config)
        state = snapshot.values
        if not state.get("result") or can_go_on(state["result"]):
            await _wait_until_after(snapshot.created_at)
            start = None if "run" in state else question
            traces = state.get("traces", {}).values()
            if state.get("result") and (state.get("looks") or any(t["turns"] for t in traces)):
                await graph.aupdate_state(config, {"stop_reason": None, "result": None}, "gate")
            elif state.get("result"):
                start = question
            # "sync" saves each step before the next begins, so a kill loses only open requests.
            events = graph.astream(start, config, stream_mode="custom", durability="sync")
            async with aclosing(cast(AsyncGenerator[Event, None], events)) as stream:
                async for event in stream:
                    if on_event:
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
