"""A user's LangChain tool as a row of the table of tools."""

import base64
import hashlib
import io
import json
from collections.abc import Sequence
from functools import partial

from langchain_core.tools import BaseTool
from langchain_core.utils.function_calling import convert_to_openai_tool
from langgraph.errors import GraphBubbleUp
from PIL import Image
from pydantic import PydanticUserError, ValidationError

from ..boxes import VisionProfile, shown_size
from ..concurrency import in_thread
from ..errors import InputError, LimitReached, describe_invalid
from ..records import Call, Picture
from .table import TOOLS, Refusal, Schema, Workbench, crop_named_by, zoom_schema

PIXELS = "pixels"
"""A tool with an injected argument of this name gets a box of the image there."""
PLACE = ("bbox_2d", "img_idx")
MOST_PIXELS = 16_000_000


def check_tools(tools: Sequence[BaseTool]) -> dict[str, BaseTool]:
    """By their names."""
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
            output = await tool.ainvoke(arguments)
        text, image = await in_thread(_text_or_picture, output)
    except GraphBubbleUp:  # An `interrupt` is no failure.
        raise
    except LimitReached:
        raise Refusal("cut short") from None
    except ValidationError as error:
        raise Refusal("tool failed", describe_invalid(error)) from None
    except Exception as error:
        raise Refusal("tool failed", _storable(str(error) or type(error).__name__)[:500]) from None
    if image:
        return {**call, "picture": await in_thread(partial(_kept, image, bench))}
    return {**call, "output": _storable(text)}


def _text_or_picture(output: object) -> tuple[str, Image.Image | None]:
    """A picture is a PIL image, the bytes of a file, or one of LangChain's content blocks."""
    match output:
        case str():
            return output, None
        case Image.Image():
            return "", output.convert("RGB")
        case bytes():
            return "", Image.open(io.BytesIO(output)).convert("RGB")
        case {"type": "image", "base64": str(data)} | {"type": "image", "data": str(data)}:
            return _text_or_picture(base64.b64decode(data))
        case {"type": "image_url", "image_url": {"url": str(url)}} if url.startswith("data:"):
            return _text_or_picture(base64.b64decode(url.partition(",")[2]))
        case [*parts] if pictures := list(filter(_is_a_picture, parts)):
            if len(parts) > 1:
                raise ValueError("It returned a picture and more, and may return only one thing")
            return _text_or_picture(pictures[0])
    return json.dumps(output, ensure_ascii=False, default=str), None


def _is_a_picture(part: object) -> bool:
    is_a_block = isinstance(part, dict) and part.get("type") in ("image", "image_url")
    return is_a_block or isinstance(part, Image.Image)


def _injected(tool: BaseTool) -> set[str]:
    """The arguments that the tool needs, and that the model does not write."""
    written = convert_to_openai_tool(tool)["function"]["parameters"].get("properties", {})
    fields = getattr(tool.get_input_schema(), "model_fields", {})
    needed = {name for name, field in fields.items() if field.is_required() or name == PIXELS}
    return needed - set(written)


async def _pixels(call: Call, bench: Workbench) -> Image.Image:
    crop = await crop_named_by(call, bench.canvas)
    left, top, right, bottom = box = crop["box"]
    scale = min(1, (MOST_PIXELS / ((right - left) * (bottom - top))) ** 0.5)
    size = [max(1, round(side * scale)) for side in (right - left, bottom - top)]
    try:
        return await in_thread(bench.store.cut, bench.run["images"][crop["image"]], box, size)
    except InputError:
        raise Refusal("damaged page") from None


def _kept(image: Image.Image, bench: Workbench) -> Picture:
    """It is stored with the run's images, so that a resume does not call the tool again."""
    if not all(image.size):
        raise Refusal("tool failed", "Its picture is empty")
    vision, file = bench.canvas.vision, io.BytesIO()
    size = shown_size(image.size, vision, vision.min_crop_area, bench.canvas.max_area)
    image.resize((size[0], size[1])).save(file, "PNG", compress_level=1)
    digest = hashlib.sha256(file.getvalue()).hexdigest()
    bench.store.files.write(digest, file.getvalue())
    return Picture(digest=digest, size=size, shown_size=size)


def _storable(text: str) -> str:
    return text.encode(errors="replace").decode()
