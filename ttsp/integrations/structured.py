"""The structured output that an OpenAI request asks for: by `response_format`, or a forced tool."""

import secrets
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..fields.schema import Schema, check_schema

RESULT_TOOL = "final_"
"""As in `final_result` and `final_answer`, through which agent libraries take their output."""


@dataclass(frozen=True)
class Structure:
    schema: Schema
    tool: str | None = None

    def message(self, answer: str) -> dict[str, Any]:
        if self.tool is None:
            return {"content": answer}
        function = {"name": self.tool, "arguments": answer}
        call = {"index": 0, "id": f"call_{secrets.token_hex(12)}", "type": "function"}
        return {"content": None, "tool_calls": [call | {"function": function}]}


def structure_of(
    response_format: dict[str, Any] | None,
    tools: list[dict[str, Any]] | None,
    tool_choice: str | dict[str, Any] | None,
) -> Structure | None:
    try:
        if function := _forced_function(tools or [], tool_choice):
            about = {"description": function["description"]} if function.get("description") else {}
            schema = about | function.get("parameters", {"type": "object"})
            return Structure(check_schema(schema), str(function["name"]))
        match (response_format or {"type": "text"})["type"]:
            case "text":
                return None
            case "json_object":
                return Structure({"type": "object"})
            case "json_schema" if response_format:
                return Structure(check_schema(response_format["json_schema"]["schema"]))
    except (KeyError, TypeError, AttributeError):
        raise InputError("`response_format`, `tools` or `tool_choice` is malformed.") from None
    raise InputError("The `type` of `response_format` must be text, json_object or json_schema.")


def _forced_function(tools: list[dict[str, Any]], choice: str | dict[str, Any] | None) -> Any:
    if choice in (None, "auto", "none"):
        return None
    functions = [tool["function"] for tool in tools if tool["type"] != "custom"]
    if isinstance(choice, dict):
        functions = [one for one in functions if one["name"] == choice["function"]["name"]]
    elif len(functions) > 1:  # TTSP calls no tool of a client's, so it can only give the result.
        functions = [one for one in functions if one["name"].startswith(RESULT_TOOL)]
    if len(functions) != 1:
        raise InputError("`tool_choice` must force exactly one of the `tools`.")
    return functions[0]
