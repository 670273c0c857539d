"""Scenes for the pocket model: three cards on a 4x4 grid, one with a coloured dot.

python -m scripts.pocket.scenes DIR [COUNT]    writes a data set that `ttsp eval` reads
"""

import json
import random
import sys
from dataclasses import dataclass
from pathlib import Path

from PIL import Image, ImageDraw

GRID = 4
SIDE = 1024
QUESTION = "What colour is the dot?"
COLOURS = {
    "red": (220, 40, 40),
    "green": (30, 170, 60),
    "blue": (40, 70, 220),
    "yellow": (235, 200, 20),
    "purple": (150, 50, 190),
    "cyan": (20, 200, 210),
}
FIRST_UNSEEN_SEED = 10**9  # Training draws its seeds from below this one.


def cell_box(cell: int, side: int) -> tuple[int, int, int, int]:
    row, column = divmod(cell, GRID)
    step = side // GRID
    return column * step, row * step, (column + 1) * step, (row + 1) * step


@dataclass(frozen=True)
class Scene:
    image: Image.Image
    cards: list[int]  # The first card has the dot.
    colour: str


def draw_scene(seed: int, side: int = SIDE) -> Scene:
    rng = random.Random(seed)
    cards = rng.sample(range(GRID * GRID), 3)
    colour = rng.choice(list(COLOURS))
    image = Image.new("RGB", (side, side), (rng.randint(40, 70),) * 3)
    draw = ImageDraw.Draw(image)
    cell = side / GRID
    for card in cards:
        left, top, right, bottom = cell_box(card, side)
        margin = cell * rng.uniform(0.06, 0.12)
        face = (left + margin, top + margin, right - margin, bottom - margin)
        draw.rectangle(face, fill=(rng.randint(215, 245),) * 3)
    left, top, _, _ = cell_box(cards[0], side)
    x, y = left + cell * rng.uniform(0.3, 0.7), top + cell * rng.uniform(0.3, 0.7)
    radius = cell * 0.12
    draw.ellipse((x - radius, y - radius, x + radius, y + radius), fill=COLOURS[colour])
    return Scene(image, cards, colour)


def write_data_set(folder: Path, count: int) -> Path:
    """Write `count` scenes that training never saw, and return their JSONL file."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "scenes.jsonl"
    with path.open("w") as rows:
        for number in range(count):
            scene = draw_scene(FIRST_UNSEEN_SEED + number)
            scene.image.save(folder / f"{number}.png")
            row = {
                "image": f"{number}.png",
                "question": QUESTION,
                "answer": scene.colour,
                "boxes": [cell_box(scene.cards[0], SIDE)],
            }
            print(json.dumps(row), file=rows)
    return path


if __name__ == "__main__":
    print(write_data_set(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 20))
