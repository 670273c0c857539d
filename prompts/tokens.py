"""Counting context before a request is sent: an overflow can upset vLLM's image cache."""

import json

from ..method.records import Run, Turn, crops_of
from ..method.settings import RunSettings
from ..serving.backbones import vision_of
from ..tools.zoom import ZOOM_SCHEMA
from .render import render

TEMPLATE_TOKENS = 160  # Turn markers, and the chat template's own words on tools.
TOKENS_PER_TOOL_REPLY = 96
LEAST_ROOM_TO_ANSWER = 256


def text_tokens(text: str) -> int:
    """An estimate that errs high: Qwen gives a token to each digit and most non-ASCII letters."""
    dense = len(text) - len(text.encode("ascii", "ignore").translate(None, b"0123456789"))
    return dense + (len(text) - dense) // 3 + 1


def image_tokens(run: Run) -> int:
    return sum(vision_of(run).tokens(picture["shown_size"]) for picture in run["images"])


def prompt_tokens(run: Run, guidance: str, turns: list[Turn]) -> int:
    """The next prompt's length: the server's last count, and an estimate for what followed it."""
    vision = vision_of(run)
    used = (turns[0]["usage"]["prompt_tokens"] if turns else 0) or _opening_tokens(run, guidance)
    for turn in turns:
        used = (turn["usage"]["prompt_tokens"] or used) + turn["usage"]["completion_tokens"]
        used += sum(vision.tokens(crop["shown_size"]) for crop in crops_of([turn]))
        used += TOKENS_PER_TOOL_REPLY * len(turn["calls"])
    return used + TEMPLATE_TOKENS


def _opening_tokens(run: Run, guidance: str) -> int:
    opening = [guidance, render("system", vision=vision_of(run)), render("task", run=run)]
    return image_tokens(run) + text_tokens(json.dumps(ZOOM_SCHEMA) + "".join(opening))


def room_for_crop(used: int, context: int, settings: RunSettings) -> int:
    """The tokens that one more crop may take and still leave a turn in which to answer."""
    return context - used - max(LEAST_ROOM_TO_ANSWER, min(settings.turn_tokens, context // 8))
