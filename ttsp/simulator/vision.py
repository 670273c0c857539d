"""What the simulator makes of the pixels that it is sent."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from .scenes import COLUMNS, ROWS, SEALS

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
