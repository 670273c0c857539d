"""Counting context before a request is sent: an overflow can upset vLLM's image cache."""

import json
import re
from itertools import pairwise

from ..boxes import VisionProfile
from ..lookups import crops_of, pictures_of, shown_images
from ..records import Run, Trace, Turn
from ..serving.client.probe import Target
from ..serving.profiles import profile_of, vision_of
from ..settings import RunSettings
from ..tools.table import offered_tools
from .render import captions, render, system_text

TEMPLATE_TOKENS = 160  # Turn markers, and the chat template's own words on tools.
TOKENS_PER_TOOL_REPLY = 96
LEAST_ROOM_TO_ANSWER = 256


# Tokens for each match, fitted to stay above Qwen's vocabulary on prose, JSON and other scripts.
_COSTS = [
    (re.compile(pattern), cost)
    for pattern, cost in [
        (r"[A-Za-z]+", 0.75),
        (r"[a-z]", 0.2),
        (r"(?<=[a-z]{7})[a-z]", 0.4),
        (r"[A-Z]", 0.65),
        (r"[^A-Za-z \x80-\U0010ffff]| (?![A-Za-z])", 1),
        (r"[\x80-\u052f]", 1.1),
        (r"[\u0530-\u07ff\u3000-\u30ff\u4e00-\u9fff\uac00-\ud7af]", 1.5),
        (r"[\u0800-\u2fff\u3100-\u4dff\ua000-\uabff\ud7b0-\uffff]", 3),
        (r"[\U00010000-\U0010ffff]", 4),
    ]
]


def text_tokens(text: str) -> int:
    """An estimate that errs high: Qwen gives a token to a digit, and several to a rare letter."""
    return int(sum(cost * len(pattern.findall(text)) for pattern, cost in _COSTS)) + 1


def image_tokens(run: Run) -> int:
    return sum(vision_of(run).tokens(run["images"][at]["shown_size"]) for at in shown_images(run))


def picture_tokens(run: Run) -> int:
    """The images that are shown, with their captions and the outline of the rest."""
    outline = run["first_look"]["outline"] if "first_look" in run else ""
    return image_tokens(run) + text_tokens("".join(captions(run)) + outline)


def prompt_tokens(run: Run, guidance: str, turns: list[Turn]) -> int:
    """The next prompt's length: the server's last count, and an estimate for what followed it."""
    vision = vision_of(run)
    # Such a model sees a crop in place of the pictures, and the task is all its text.
    if profile_of(run).sees_one_view:
        return image_tokens(run) + text_tokens(render("plain_task", run=run)) + TEMPLATE_TOKENS
    used = (turns[0]["usage"]["prompt_tokens"] if turns else 0) or _opening_tokens(run, guidance)
    for turn in turns:
        written = turn["usage"]["completion_tokens"]
        if "looped" in turn:  # Its repeats are not sent back.
            written = text_tokens(turn["reasoning"] + turn["text"])
        used = (turn["usage"]["prompt_tokens"] or used) + written
        used += sum(vision.tokens(crop["shown_size"]) for crop in crops_of([turn]))
        used += TOKENS_PER_TOOL_REPLY * len(turn["calls"])
        for call in turn["calls"]:
            used += text_tokens(call["reply"]) if call.keys() & {"hits", "output"} else 0
            used += sum(vision.tokens(picture["shown_size"]) for picture in pictures_of(call))
        if "complaint" in turn:
            used += text_tokens(render("mend", complaint=turn["complaint"]))
    return used + TEMPLATE_TOKENS


def _opening_tokens(run: Run, guidance: str) -> int:
    vision = vision_of(run)
    opening = [guidance, system_text(run, vision), render("task", run=run, vision=vision)]
    tools = "".join(map(json.dumps, offered_tools(run, vision)))
    return picture_tokens(run) + text_tokens(tools + "".join(opening))


def room_for_crop(used: int, context: int, settings: RunSettings) -> int:
    """The tokens that one more crop may take and still leave a turn in which to answer."""
    return context - used - max(LEAST_ROOM_TO_ANSWER, min(settings.turn_tokens, context // 8))


def lost_input(run: Run, traces: list[Trace], target: Target) -> list[str]:
    """Warnings for a server whose token counts show that the model did not get all that we sent."""
    vision, dialect, warnings = vision_of(run), target.dialect, []
    as_planned = (t["turns"] for t in traces if not any("shrunk" in turn for turn in t["turns"]))
    counted = [turns for turns in as_planned if turns and turns[0]["usage"]["prompt_tokens"]]
    first = min((turns[0]["usage"]["prompt_tokens"] for turns in counted), default=None)
    if vision.counts_tokens and first and first < image_tokens(run):
        warnings.append(
            f"The server read {first:,} tokens of a prompt whose images alone have "
            f"{image_tokens(run):,}, so it shrinks images or cuts the prompt. "
            f"{dialect.image_advice} and its context, or pass a lower --view-tokens."
        )
    steps = [step for turns in counted for step in pairwise(turns)]
    if not warnings and any(_lost_a_crop(*step, vision) for step in steps):
        warnings.append(
            "The server's prompts do not grow by the crops that it is sent, so it drops them or "
            f"cuts the conversation. {dialect.context_advice} `ttsp doctor` tells which."
        )
    return warnings


def _lost_a_crop(zoom: Turn, following: Turn, vision: VisionProfile) -> bool:
    sent = sum(vision.tokens(crop["shown_size"]) for crop in crops_of([zoom]))
    growth = following["usage"]["prompt_tokens"] - zoom["usage"]["prompt_tokens"]
    return sent > 0 and growth < (sent // 2 if vision.counts_tokens else 1)
