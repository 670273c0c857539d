"""Needle scenes: shelves of parcels, some labelled, and one label with a small coloured seal."""

import json
import random
from dataclasses import dataclass
from pathlib import Path

from PIL import Image, ImageDraw

from ..answers.options import LETTERS
from ..records import Box

COLUMNS, ROWS = 8, 5
QUESTION = "One parcel's label carries a seal. What colour is the seal?"
SEALS = {
    "red": (225, 30, 35),
    "green": (20, 180, 50),
    "blue": (30, 70, 230),
    "yellow": (240, 210, 10),
    "purple": (160, 30, 210),
    "cyan": (10, 200, 220),
}
PLAIN_SEAL_WIDTH = 0.012
"""As a share of the scene's width. Smaller seals are harder to find and to read."""
# The labels in a scene, and its seal's size. Seeds cycle through these, a third each.
DIFFICULTIES = {"easy": (3, 1.0), "medium": (8, 0.5), "hard": (20, 0.25)}


@dataclass(frozen=True)
class Scene:
    image: Image.Image
    colour: str
    box: Box
    difficulty: str
    question: str = QUESTION
    options: tuple[str, ...] = tuple(SEALS)

    @property
    def answer(self) -> str:
        return LETTERS[self.options.index(self.colour)]


def draw_scene(seed: int, width: int = 1536) -> Scene:
    rng = random.Random(seed)
    difficulty = list(DIFFICULTIES)[seed % len(DIFFICULTIES)]
    label_count, seal_size = DIFFICULTIES[difficulty]
    cell = width // COLUMNS
    image = Image.new("RGB", (width, cell * ROWS), (44, 48, 56))
    draw = ImageDraw.Draw(image)
    parcels = [_parcel(draw, rng, index, cell) for index in range(COLUMNS * ROWS)]
    labels = [_label(draw, rng, parcel, cell) for parcel in rng.sample(parcels, label_count)]
    colour, radius = rng.choice(list(SEALS)), width * PLAIN_SEAL_WIDTH * seal_size / 2
    x, y = labels[0][2] - cell * 0.08, labels[0][3] - cell * 0.08
    draw.ellipse((x - radius, y - radius, x + radius, y + radius), fill=SEALS[colour])
    return Scene(image, colour, labels[0], difficulty)


def _parcel(draw: ImageDraw.ImageDraw, rng: random.Random, index: int, cell: int) -> Box:
    row, column = divmod(index, COLUMNS)
    shelf = (row + 0.94) * cell
    draw.rectangle(
        (column * cell, shelf, (column + 1) * cell, (row + 1) * cell), fill=(92, 99, 112)
    )
    left = (column + rng.uniform(0.03, 0.14)) * cell
    right = (column + rng.uniform(0.86, 0.97)) * cell
    top, shade = (row + rng.uniform(0.08, 0.36)) * cell, rng.randint(-22, 14)
    draw.rectangle((left, top, right, shelf), fill=(182 + shade, 148 + shade, 110 + shade))
    draw.rectangle(
        (left, top, right, top + cell * 0.04), fill=(160 + shade, 128 + shade, 92 + shade)
    )
    middle = (left + right) / 2
    tape = (middle - cell * 0.05, top, middle + cell * 0.05, top + cell * 0.17)
    draw.rectangle(tape, fill=(203 + shade, 178 + shade, 142 + shade))
    return [round(edge) for edge in (left, top, right, shelf)]


def _label(draw: ImageDraw.ImageDraw, rng: random.Random, parcel: Box, cell: int) -> Box:
    width, height = round(cell * 0.4), round(cell * 0.26)
    left = round(rng.uniform(parcel[0] + cell * 0.05, parcel[2] - width - cell * 0.05))
    top = round(rng.uniform(parcel[1] + cell * 0.2, parcel[3] - height - cell * 0.04))
    draw.rectangle((left, top, left + width, top + height), fill=(248, 247, 243))
    for line in range(3):
        x, y = left + cell * 0.04, top + cell * (0.05 + 0.06 * line)
        draw.rectangle(
            (x, y, x + cell * rng.uniform(0.1, 0.21), y + cell * 0.016), fill=(90, 90, 96)
        )
    return [left, top, left + width, top + height]


def write_scenes(folder: Path, count: int, first_seed: int = 0, width: int = 1536) -> Path:
    """Write a data set that `ttsp eval` reads, and return its JSONL file."""
    path = folder / "scenes.jsonl"
    with path.open("w") as rows:
        for seed in range(first_seed, first_seed + count):
            scene = draw_scene(seed, width)
            scene.image.save(folder / f"{seed}.png", compress_level=1)
            row = {"image": f"{seed}.png", "question": scene.question, "options": scene.options}
            labels = {"answer": scene.answer, "category": scene.difficulty, "boxes": [scene.box]}
            print(json.dumps(row | labels), file=rows)
    return path
