"""A user's LangChain tool as a row of the table of tools."""

import base64
import hashlib
import io
import json
from collections.abc import Sequence
from functools import partial
from typing import Any

from langchain_core.messages import ToolMessage
from langchain_core.tools import BaseTool, InjectedToolCallId, Tool, ToolException
from langchain_core.utils.function_calling import convert_to_openai_tool
from langgraph.errors import GraphBubbleUp
from PIL import Image
from pydantic import PydanticUserError, ValidationError

from ..boxes import VisionProfile, shown_size
from ..concurrency import in_thread
from ..errors import InputError, LimitReached, describe_invalid
from ..media.images.decode import decode
from ..media.images.sources import is_file, read_source
from ..pacing import Pacer, call_users_code, kept_for
from ..records import Call, Picture
from ..settings import Settings
from ..text import storable
from ..tools.table import TOOLS, Refusal, Schema, Workbench, crop_named_by, zoom_schema

PIXELS = "pixels"
"""A tool with an injected argument of this name gets a box of the image there."""
PLACE = ("bbox_2d", "img_idx")
MOST_PIXELS, MOST_PICTURES = 16_000_000, 4

_pacers: dict[int, Pacer] = {}


def check_tools(tools: Sequence[BaseTool]) -> dict[str, BaseTool]:
    """Raise if a tool cannot be offered, or if two share a name."""
    named: dict[str, BaseTool] = {}
    for tool in tools:
        if not isinstance(tool, BaseTool):
            raise InputError(f"{tool!r} is no LangChain tool. Wrap a function in @tool.")
        if tool.name in named or tool.name in TOOLS:
            raise InputError(f"Two tools have the name {tool.name}. Rename yours.")
        try:
            convert_to_openai_tool(tool)
        except PydanticUserError:
            raise InputError(
                f"The tool {tool.name} has an argument that a model cannot write. For a box of "
                f"the image, declare `{PIXELS}: Annotated[Image, InjectedToolArg]`."
            ) from None
        if unfilled := _injected(tool) - {PIXELS}:
            raise InputError(
                f"The tool {tool.name} needs `{min(unfilled)}` to be injected, and TTSP injects "
                f"only `{PIXELS}`."
            )
        named[tool.name] = tool
    return named


def schema_of(tool: BaseTool, vision: VisionProfile) -> Schema:
    """The model names a box as it does for a zoom, and the tool gets its pixels."""
    schema: Schema = json.loads(json.dumps(convert_to_openai_tool(tool)))
    if PIXELS in _injected(tool):
        own, zoom = (one["function"]["parameters"] for one in (schema, zoom_schema(vision)))
        place = {name: zoom["properties"][name] for name in PLACE}
        own["properties"] = place | own.get("properties", {})
        own["required"] = list(dict.fromkeys(["bbox_2d", *own.get("required", [])]))
    return schema


async def run_tool(tool: BaseTool, call: Call, bench: Workbench) -> Call:
    arguments = dict(call["arguments"] or {})
    if PIXELS in _injected(tool):
        arguments = {n: v for n, v in arguments.items() if n not in PLACE or n in tool.args}
        arguments[PIXELS] = await _pixels(call, bench)
    try:
        async with bench.in_time():
            output = await _invoke(tool, call, arguments, bench.store.settings)
        text, images = await in_thread(_text_and_pictures, output, bench.store.settings)
    except GraphBubbleUp:  # An `interrupt` is no failure.
        raise
    except LimitReached:
        raise Refusal("cut short") from None
    except TimeoutError:
        raise Refusal("tool failed", "It did not finish in time.") from None
    except ValidationError as error:
        raise Refusal("tool failed", describe_invalid(error)) from None
    except Exception as error:
        raise Refusal("tool failed", storable(str(error) or type(error).__name__)[:500]) from None
    if not images:
        return {**call, "output": storable(text)}
    first, *more = [await in_thread(_kept, image, len(images), bench) for image in images]
    answered: Call = {**call, "picture": first}
    if more:
        answered["more_pictures"] = more
    return {**answered, "output": storable(text)} if text else answered


async def _invoke(tool: BaseTool, call: Call, arguments: dict[str, Any], settings: Settings) -> Any:
    given = arguments
    # Only a whole call gives a tool its id, and tells an MCP tool's error from its answer.
    if tool.response_format == "content_and_artifact" or _wants_its_id(tool):
        given = {"type": "tool_call", "id": call["id"], "name": tool.name, "args": arguments}
    is_async = type(tool)._arun is not BaseTool._arun and getattr(tool, "coroutine", True)
    awaited = partial(tool.ainvoke, given) if is_async else None
    pacer = kept_for(tool, _pacers, Pacer)
    output = await call_users_code(pacer, settings, partial(tool.invoke, given), awaited)
    if isinstance(output, ToolMessage) and output.status == "error":
        raise ToolException(output.text)
    return output.content if isinstance(output, ToolMessage) else output


def _text_and_pictures(output: object, settings: Settings) -> tuple[str, list[Image.Image]]:
    """A picture is a PIL image, bytes or a content block, and is decoded as a user's is."""
    parts = list(output) if isinstance(output, list | tuple) else [output]
    sources = [source for part in parts if (source := _picture_in(part)) is not None]
    if len(sources) > MOST_PICTURES:
        raise ValueError(f"It returned {len(sources)} pictures, and the limit is {MOST_PICTURES}")
    are_blocks = parts and all(isinstance(p, dict) and p.get("type") == "text" for p in parts)
    rest = (
        [part for part in parts if _picture_in(part) is None] if sources or are_blocks else [output]
    )
    text = "\n".join(map(_text_of, rest))
    return text, [decode(read_source(source, settings), "Its picture").pixels for source in sources]


def _text_of(part: object) -> str:
    match part:
        case str(text) | {"type": "text", "text": str(text)}:
            return text
    return json.dumps(part, ensure_ascii=False, default=str)


def _picture_in(part: object) -> Image.Image | bytes | str | None:
    match part:
        case Image.Image() | bytes():
            return part
        case {"type": "image", "base64": str(data)} | {"type": "image", "data": str(data)}:
            return base64.b64decode(data)
        case {"type": "image", "source": {"data": str(data)}}:
            return base64.b64decode(data)
        case {"type": "image", "url": str(url)} | {
            "type": "image_url",
            "image_url": {"url": str(url)} | str(url),
        }:
            return None if is_file(url) else url
    return None


def _wants_its_id(tool: BaseTool) -> bool:
    field = _fields(tool).get("tool_call_id")
    return field is not None and InjectedToolCallId in field.metadata


def _fields(tool: BaseTool) -> dict[str, Any]:
    """A JSON Schema, and the one text of a plain `Tool`, have nothing to inject."""
    if isinstance(tool.args_schema, dict) or (isinstance(tool, Tool) and not tool.args_schema):
        return {}
    return dict(getattr(tool.get_input_schema(), "model_fields", {}))


def _injected(tool: BaseTool) -> set[str]:
    """The arguments that the tool needs, and that the model does not write."""
    written = convert_to_openai_tool(tool)["function"]["parameters"].get("properties", {})
    needed = {
        name for name, field in _fields(tool).items() if field.is_required() or name == PIXELS
    }
    return needed - set(written) - ({"tool_call_id"} if _wants_its_id(tool) else set())


async def _pixels(call: Call, bench: Workbench) -> Image.Image:
    crop = await crop_named_by(call, bench.canvas)
    picture = bench.run["images"][crop["image"]]
    try:
        return await in_thread(bench.store.cut_within, picture, crop["box"], MOST_PIXELS)
    except InputError:
        raise Refusal("damaged page") from None


def _kept(image: Image.Image, pictures: int, bench: Workbench) -> Picture:
    """It is stored with the run's images, so that a resume does not call the tool again."""
    vision, file = bench.canvas.vision, io.BytesIO()
    most = max(vision.patch**2, bench.canvas.max_area // pictures)
    size = shown_size(image.size, vision, vision.min_crop_area, most)
    image.resize((size[0], size[1])).save(file, "PNG", compress_level=1)
    digest = hashlib.sha256(file.getvalue()).hexdigest()
    bench.store.files.write(digest, file.getvalue())
    return Picture(digest=digest, size=size, shown_size=size)
