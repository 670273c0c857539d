"""The tools that a run's traces are offered. A question about plain images gets the paper's one."""

import json
from typing import Any

from langchain_core.utils.function_calling import convert_to_openai_tool

from ..method.boxes import VisionProfile
from ..method.records import Run
from .search import text_search_tool
from .zoom import image_zoom_in_tool

ZOOM_SCHEMA = convert_to_openai_tool(image_zoom_in_tool)
# Offered only where some pages are not shown. Servers read a plain type better than a union.
_PAGE = ZOOM_SCHEMA["function"]["parameters"]["properties"].pop("page")
_PAGE = {"description": _PAGE["description"], "type": "integer"}
_SEARCH_SCHEMA = convert_to_openai_tool(text_search_tool)


def offered_tools(run: Run, vision: VisionProfile) -> list[dict[str, Any]]:
    look = run.get("first_look")
    zoom = json.loads(json.dumps(ZOOM_SCHEMA).replace("[x1, y1, x2, y2]", vision.box_format))
    if look and look["outline"]:
        zoom["function"]["parameters"]["properties"]["page"] = _PAGE
    return [zoom, _SEARCH_SCHEMA] if look and look["searchable"] else [zoom]
