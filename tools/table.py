"""The tools of a trace: each one's schema, when it is offered, and how it runs."""

import json
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import Annotated, Any

from langchain_core.tools import InjectedToolArg, ToolException, tool
from langchain_core.utils.function_calling import convert_to_openai_tool
from pydantic import Field, ValidationError

from ..boxes import VisionProfile, overlap
from ..concurrency import in_thread
from ..errors import InputError, LimitReached, describe_invalid
from ..lookups import extent_of, shown_images
from ..media.images.intake import warnings_about
from ..media.images.store import ImageStore
from ..records import Call, Crop, Hit, Run
from .tool_calls import read_json
from .zoom import PAGE_PARAMETER, ZOOM_SCHEMA, Canvas, image_zoom_in_tool

# The second tool, for documents that have a text layer. It finds words, and draws nothing.
LONGEST_QUERY = 300


@tool
def text_search_tool(
    query: Annotated[str, Field(description="A few words, as the document would print them.")],
    run: Annotated[Any, InjectedToolArg],
    store: Annotated[Any, InjectedToolArg],
) -> list[Hit]:
    """Find words on any page, shown or not: returns the best places, with their boxes."""
    contents = store.contents(run["images"])
    hits: list[Hit] = contents.search(query[:LONGEST_QUERY], lambda p: store.text_layer(p).words)
    return hits


Schema = dict[str, Any]
_SEARCH_SCHEMA = convert_to_openai_tool(text_search_tool)


class Refusal(Exception):
    """A call that cannot be answered. `refusal.jinja` has the words for each `why`."""

    def __init__(self, why: str, detail: object = "") -> None:
        self.why, self.detail = why, detail


@dataclass(frozen=True)
class Workbench:
    """What a tool may use."""

    run: Run
    store: ImageStore
    canvas: Canvas
    in_time: Callable[[], AbstractAsyncContextManager[None]]


@dataclass(frozen=True)
class Tool:
    schema: Callable[[Run, VisionProfile], Schema | None]
    """None where the run is not offered it."""
    run: Callable[[Call, Workbench], Awaitable[Call]]
    """It returns the call with what came of it, or raises a Refusal."""


def zoom_schema(vision: VisionProfile) -> Schema:
    """A copy, with the box in the model's own order."""
    return dict(json.loads(json.dumps(ZOOM_SCHEMA).replace("[x1, y1, x2, y2]", vision.box_format)))


def _zoom_schema(run: Run, vision: VisionProfile) -> Schema:
    zoom = zoom_schema(vision)
    if "first_look" in run and run["first_look"]["outline"]:
        zoom["function"]["parameters"]["properties"]["page"] = PAGE_PARAMETER
    return zoom


async def crop_named_by(call: Call, canvas: Canvas) -> Crop:
    if call["arguments"] is None:
        raise Refusal("bad arguments")
    arguments = {
        name: value
        for name in ("bbox_2d", "label", "img_idx", "page")
        if (value := call["arguments"].get(name)) is not None
    }
    if isinstance(arguments.get("bbox_2d"), str):
        arguments["bbox_2d"] = read_json(arguments["bbox_2d"])
    try:
        crop: Crop = await image_zoom_in_tool.ainvoke(arguments | {"canvas": canvas})
    except ValidationError as error:
        raise Refusal("bad arguments", describe_invalid(error)) from None
    except ToolException as error:
        raise Refusal("bad box", str(error)) from None
    return crop


async def _zoom(call: Call, bench: Workbench) -> Call:
    crop = await crop_named_by(call, bench.canvas)
    if crop["image"] in shown_images(bench.run):
        return {**call, "crop": crop}
    # A page that was not shown is opened here for the first time, and may be damaged.
    picture = bench.run["images"][crop["image"]]
    try:
        async with bench.in_time():
            notes = await in_thread(bench.store.notes_on, picture)
    except LimitReached:
        notes = []
    except InputError as error:
        call["flaws"] = [str(error)]
        raise Refusal("damaged page") from None
    flaws = warnings_about([(picture.get("file", "The document"), picture, notes)])
    return {**call, "crop": crop, "flaws": flaws} if flaws else {**call, "crop": crop}


def _search_schema(run: Run, vision: VisionProfile) -> Schema | None:
    return _SEARCH_SCHEMA if "first_look" in run and run["first_look"]["searchable"] else None


async def _search(call: Call, bench: Workbench) -> Call:
    query = (call["arguments"] or {}).get("query")
    if not isinstance(query, str | int | float) or not str(query).strip():
        raise Refusal("no query")
    arguments = {"query": str(query), "run": bench.run, "store": bench.store}
    try:
        async with bench.in_time():
            hits: list[Hit] = await in_thread(text_search_tool.invoke, arguments)
    except LimitReached:
        raise Refusal("cut short") from None
    pictures = bench.run["images"]
    return {**call, "hits": [h for h in hits if overlap(h["box"], extent_of(pictures[h["image"]]))]}


TOOLS = {
    image_zoom_in_tool.name: Tool(_zoom_schema, _zoom),
    text_search_tool.name: Tool(_search_schema, _search),
}


def offered_tools(run: Run, vision: VisionProfile) -> list[Schema]:
    """A question about plain images gets the paper's one tool, and any of the user's."""
    ours = [schema for tool in TOOLS.values() if (schema := tool.schema(run, vision))]
    return ours + run.get("tools", [])


def offered_names(run: Run, vision: VisionProfile) -> list[str]:
    return [schema["function"]["name"] for schema in offered_tools(run, vision)]
