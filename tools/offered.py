"""The tools that a run's traces are offered. A question about plain images gets the paper's one."""

import json
from typing import Any

from langchain_core.utils.function_calling import convert_to_openai_tool

from ..method.boxes import VisionProfile
from ..method.records import Run
from .search import text_search_tool
from .zoom import PAGE_PARAMETER, ZOOM_SCHEMA

_SEARCH_SCHEMA = convert_to_openai_tool(text_search_tool)


def offered_tools(run: Run, vision: VisionProfile) -> list[dict[str, Any]]:
    look = run.get("first_look")
    zoom = json.loads(json.dumps(ZOOM_SCHEMA).replace("[x1, y1, x2, y2]", vision.box_format))
    if look and look["outline"]:
        zoom["function"]["parameters"]["properties"]["page"] = PAGE_PARAMETER
    return [zoom, _SEARCH_SCHEMA] if look and look["searchable"] else [zoom]
