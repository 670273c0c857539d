"""What the pocket model is taught: to zoom on a card, to name the dot's colour, and to audit."""

import json
import random
from dataclasses import dataclass

from PIL import Image

from .scenes import COLOURS, FIRST_UNSEEN_SEED, Scene, cell_box, draw_scene

VIEW = (128, 128)
DRAWN_SIDE = 512


@dataclass(frozen=True)
class Lesson:
    images: list[Image.Image]
    has_tools: bool
    reply: str


def zoom_reply(card: int) -> str:
    arguments = {"bbox_2d": cell_box(card, 1000), "label": "card", "img_idx": 0}
    call = json.dumps({"name": "image_zoom_in_tool", "arguments": arguments})
    return f"I will look at a card.<tool_call>\n{call}\n</tool_call>"


def answer_reply(colour: str) -> str:
    return f"The dot is \\boxed{{{colour}}}"


def audit_reply(card: int) -> str:
    entry = {
        "id": "",
        "claim": "A card lies here",
        "region": "card",
        "img_idx": 0,
        "bbox_2d": cell_box(card, 1000),
        "traces": [1, 2],
    }
    return json.dumps({"confirmed": [entry], "conflicts": []})


def zooms_on_every_card(rng: random.Random) -> list[Lesson]:
    """Together they teach that a scene's cards are equally worth a look."""
    scene, overview = _scene_and_overview(rng)
    return [Lesson([overview], True, zoom_reply(card)) for card in scene.cards]


def draw_lesson(rng: random.Random) -> Lesson:
    scene, overview = _scene_and_overview(rng)
    kind = rng.choices(["zoom", "answer", "audit"], [5, 4, 1])[0]
    if kind == "zoom":
        return Lesson([overview], True, zoom_reply(rng.choice(scene.cards)))
    if kind == "audit":
        return Lesson([overview], False, audit_reply(rng.choice(scene.cards)))
    # A crop without the dot is taught a guess, so that wrong traces have higher entropy.
    on_dot = rng.random() < 0.6
    card = scene.cards[0] if on_dot else rng.choice(scene.cards[1:])
    crop = scene.image.crop(cell_box(card, DRAWN_SIDE))
    colour = scene.colour if on_dot else rng.choice(list(COLOURS))
    return Lesson([overview, crop], True, answer_reply(colour))


def _scene_and_overview(rng: random.Random) -> tuple[Scene, Image.Image]:
    scene = draw_scene(rng.randrange(FIRST_UNSEEN_SEED), DRAWN_SIDE)
    overview = scene.image.reduce(DRAWN_SIDE // VIEW[0])
    if rng.random() < 0.1:  # Photos are seldom square, and give fewer image tokens.
        overview = overview.resize(rng.choice([(192, 128), (128, 192), (256, 128)]))
    return scene, overview
