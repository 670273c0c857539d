"""A request's messages, as the simulated model reads them."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from .config import Body
from .scenes import COLUMNS, ROWS, SEALS

# What the simulator makes of the pixels that it is sent.
Region = tuple[float, float, float, float]
"""A box in shares of the image's width and height."""

WORKING_SIDE = 1600
SEAL_CHROMA = 120
LABEL_BRIGHTNESS = 235


@dataclass(frozen=True)
class View:
    size: tuple[int, int]
    labels: list[Region]
    seal: Region | None
    colour: str | None


def look(image: Image.Image) -> View:
    pixels = np.asarray(image.convert("RGB").reduce(-(-max(image.size) // WORKING_SIDE)))
    red, green, blue = np.moveaxis(pixels, 2, 0)
    darkest = np.minimum(np.minimum(red, green), blue)
    vivid = np.maximum(np.maximum(red, green), blue) - darkest > SEAL_CHROMA
    height, width = darkest.shape
    white, labels = darkest > LABEL_BRIGHTNESS, []
    for row, column in np.ndindex(ROWS, COLUMNS):
        top, left = row * height // ROWS, column * width // COLUMNS
        cell = white[top : top + height // ROWS, left : left + width // COLUMNS]
        if cell.any():
            labels.append(_bounds(cell, left, top, width, height))
    if not vivid.any():
        return View(image.size, labels, None, None)
    mean = pixels[vivid].mean(axis=0)
    colour = min(SEALS, key=lambda name: float(np.abs(mean - SEALS[name]).sum()))
    return View(image.size, labels, _bounds(vivid, 0, 0, width, height), colour)


def _bounds(mask: NDArray[np.bool_], left: int, top: int, width: int, height: int) -> Region:
    xs, ys = np.flatnonzero(mask.any(axis=0)) + left, np.flatnonzero(mask.any(axis=1)) + top
    return xs[0] / width, ys[0] / height, (xs[-1] + 1) / width, (ys[-1] + 1) / height


CHARACTERS_PER_TOKEN = 4


@dataclass(frozen=True)
class Prompt:
    body: Body
    views: list[View]

    @cached_property
    def text(self) -> str:
        return "\n".join(
            part["text"] for m in self.body["messages"] for part in parts_of(m) if "text" in part
        )

    @property
    def tokens(self) -> int:
        pixels = sum(view.size[0] * view.size[1] for view in self.views)
        patch = 28 if "in pixels" in self.text else 32
        characters = len(self.text) + len(str(self.body.get("tools", "")))
        return pixels // patch**2 + characters // CHARACTERS_PER_TOKEN

    @property
    def zooms(self) -> int:
        return sum(message["role"] == "assistant" for message in self.body["messages"])

    @property
    def is_audit(self) -> bool:
        is_bound = "response_format" in self.body and "whose fields" not in self.text
        return is_bound or "You keep the Evidence Ledger" in self.text

    @property
    def is_look(self) -> bool:
        return self.text.startswith(("Someone asks:", "Is there any "))

    @property
    def is_plan(self) -> bool:
        return self.text.startswith("Say what a question about a picture is about")

    @property
    def has_tool(self) -> bool:
        return bool(self.body.get("tools")) or "<tools>" in self.text

    @property
    def may_zoom(self) -> bool:
        return self.body.get("tool_choice") != "none" and "cannot zoom again" not in self.text

    @property
    def y_first(self) -> bool:
        return "[y1, x1, y2, x2]" in self.text

    @property
    def extent(self) -> tuple[int, int]:
        return self.views[0].size if "in pixels" in self.text else (1000, 1000)

    @property
    def options(self) -> dict[str, str]:
        """Each option's letter, by its text."""
        return {text: letter for letter, text in re.findall(r"(?m)^([A-Z])\. (.+)$", self.text)}

    def records(self, key: str) -> list[dict[str, Any]]:
        """The JSON lines that have `key`: ledger entries, or the traces to audit."""
        found = []
        for line in re.findall(r"(?m)^\{.*\}$", self.text):
            with suppress(ValueError):
                found.append(json.loads(line))
        return [record for record in found if key in record]


def parts_of(message: Body) -> list[Body]:
    content = message.get("content") or []
    return [{"type": "text", "text": content}] if isinstance(content, str) else content
