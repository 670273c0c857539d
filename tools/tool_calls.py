"""Recovering tool calls that the server's parser left in the text."""

import json
import re
from collections.abc import Collection
from typing import Any

from ..answers.json_text import is_storable

# Models leave out either tag, so whatever opens the next part also closes this one.
_BLOCK = re.compile(
    r"(?:<tool_call>|(?=<function=[\w.-]{1,100}>))(.*?)(?:</tool_call>|(?=<tool_call>)|\Z)",
    re.DOTALL,
)
_UNOPENED_TAGS = re.compile(
    r"(<function=[\w.-]{1,100}>(?:(?!<function=).)*?</function>)(?:\s*</tool_call>)?", re.DOTALL
)
_UNOPENED_JSON = re.compile(r'(?=\{\s*"name")')
# A server with no parser for its model leaves the bare call, often in a code fence, at the end.
_UNTAGGED_CALL = re.compile(
    r"""
    (?: ``` (?:json)? \s* )?
    ( \{ \s* "name": \s* "([\w.-]{1,100})" [^`\\]{1,1000} \} )
    \s* (?: ``` \s* )? \Z
    """,
    re.VERBOSE,
)
# <|tool_call>call:image_zoom_in_tool{bbox_2d:[1,2,3,4]}<tool_call|>
_GEMMAS_CALL = re.compile(
    r"<\|tool_call> \s* call: ([\w.-]{1,100}) (\{ .{0,2000}? \}) \s* (?: <tool_call\|> | \Z )",
    re.VERBOSE | re.DOTALL,
)
_FUNCTION = re.compile(r"<function=([^<>\s]+)>")
_PARAMETER = re.compile(
    r"<parameter=([^<>\s]+)>(.*?)(?=</parameter>|<parameter=|</function>|\Z)", re.DOTALL
)
_DEEPEST_ARGUMENTS = 8

RawCall = tuple[str, dict[str, Any] | None]
"""A tool's name, and its arguments if they could be read."""


def recover_calls(text: str, names: Collection[str]) -> tuple[str, list[RawCall]]:
    """The text without its `<tool_call>` blocks, and the calls that they held.

    JSON with no tag is a call only if it has one of the tools' `names`.
    """
    text = _with_opening_tag(_GEMMAS_CALL.sub(_as_json_call, text), names)
    calls = [call for block in _BLOCK.findall(text) for call in _read_block(block)]
    return _BLOCK.sub("", text).strip(), calls


def read_arguments(value: object) -> dict[str, Any] | None:
    """Arguments that are safe to store and to send back, or None."""
    if isinstance(value, str):
        value = read_json(value)
    return value if isinstance(value, dict) and is_storable(value, _DEEPEST_ARGUMENTS) else None


def read_json(text: str) -> Any:
    """The JSON value that `text` starts with, or else the text."""
    values = _json_values(text)
    if len(values) > 1 and all(isinstance(value, int | float) for value in values):
        return values  # A box without its brackets.
    return next(iter(values), text.strip())


def _as_json_call(call: re.Match[str]) -> str:
    """Gemma leaves its keys bare, and has a token of its own for a quotation mark."""
    parts = call[2].split('<|"|>')
    parts[::2] = [re.sub(r"\b([A-Za-z_]\w*)\s*:", r'"\1":', part) for part in parts[::2]]
    parts[1::2] = map(json.dumps, parts[1::2])
    return f'<tool_call>{{"name": "{call[1]}", "arguments": {"".join(parts)}}}</tool_call>'


def _with_opening_tag(text: str, names: Collection[str]) -> str:
    """The first repair that finds a call is the only one made."""
    if "<tool_call>" not in text:
        text = _UNOPENED_TAGS.sub(r"<tool_call>\1</tool_call>", text)
    if "<tool_call>" not in text and "</tool_call>" in text:
        text = _UNOPENED_JSON.sub("<tool_call>", text, 1)
    if "<tool_call>" not in text and (bare := _UNTAGGED_CALL.search(text)) and bare[2] in names:
        text = f"{text[: bare.start()]}<tool_call>{bare[1]}</tool_call>"
    return text


def _read_block(block: str) -> list[RawCall]:
    if parts := _FUNCTION.split(block)[1:]:  # Qwen3.5 writes tags, not JSON.
        return list(zip(parts[::2], map(_read_parameters, parts[1::2]), strict=True))
    values = (one for v in _json_values(block) for one in (v if isinstance(v, list) else [v]))
    wrapped = (v.get("function", v) for v in values if isinstance(v, dict))  # As OpenAI sends them.
    calls = [value for value in wrapped if isinstance(value, dict)]
    return [
        (
            ascii(call.get("name", "")).strip("'"),
            read_arguments(call.get("arguments", call.get("parameters"))),
        )
        for call in calls
    ] or [("", None)]


def _read_parameters(tags: str) -> dict[str, Any] | None:
    written = dict(_PARAMETER.findall(tags))
    if not written and tags.lstrip().startswith("{"):  # Llama puts JSON between the tags.
        return read_arguments(tags)
    return read_arguments(
        {k: v.strip() if k in ("label", "query") else read_json(v) for k, v in written.items()}
    )


def _json_values(text: str) -> list[Any]:
    """The JSON values that `text` starts with, up to the first thing that is none."""
    values, at, text = [], 0, text.strip().removeprefix("```").removeprefix("json").strip()
    while at < len(text):
        try:
            value, at = json.JSONDecoder().raw_decode(text, at)
        except (ValueError, RecursionError):
            break
        values.append(value)
        while text[at : at + 1] in (",", " ", "\r", "\n", "\t"):
            at += 1
    return values
