"""One turn of a simulated trace: where it zooms, what it reports, and how unsure it is."""

import random
from dataclasses import dataclass
from typing import Any

from .config import Config
from .prompt import Prompt, Region, View
from .scenes import PLAIN_SEAL_WIDTH, SEALS

MAX_ZOOMS = 3
FAVOURITE_GUESS = "red"  # A shared bias, so that wrong traces can agree as a real model's do.
MISREADING_SHARE = 0.4
SURE, SEARCHING, UNSURE = 0.25, 0.55, 0.9
DOUBT_SPREAD = 0.3
BLANK = "That label is blank."
HEARSAY = "The ledger has already verified the seal on a close view."


@dataclass(frozen=True)
class Utterance:
    text: str
    doubt: float
    zoom: dict[str, Any] | None = None


def perceive(prompt: Prompt, config: Config, rng: random.Random) -> Utterance:
    def say(text: str, doubt: float, zoom: dict[str, Any] | None = None) -> Utterance:
        filler = rng.choices(["shelf", "parcel", "label", "left", "row"], k=config.padding_words)
        return Utterance(
            " ".join([*filler, text]), doubt * rng.lognormvariate(0, DOUBT_SPREAD), zoom
        )

    def conclude(preamble: str, colour: str, doubt: float) -> Utterance:
        answer = prompt.options.get(colour) or rng.choice([*prompt.options.values()] or [colour])
        return say(f"{preamble} The seal is {colour}. \\boxed{{{answer}}}", doubt)

    guess = rng.choice([FAVOURITE_GUESS, *SEALS])
    if not prompt.views:
        return say("Hello.", SURE)
    scene, can_zoom = prompt.views[0], prompt.may_zoom
    conflicts = [entry for entry in prompt.records("claims") if "bbox_2d" in entry]
    known = [colour for entry in prompt.records("claim") if (colour := colour_in(entry["claim"]))]
    if prompt.zooms and len(prompt.views) > 1:
        if seen := prompt.views[-1].colour:
            misread = config.hallucination * MISREADING_SHARE * (1 - _visibility(scene))
            if rng.random() < misread:
                return conclude("There is a speck in the corner, just a few pixels.", guess, UNSURE)
            return conclude("The close view shows a round seal in the label's corner.", seen, SURE)
        if not known and rng.random() < config.hallucination:
            return conclude("There seems to be a faint mark near this label's edge.", guess, UNSURE)
    if known and (prompt.zooms or not conflicts or not can_zoom):
        return conclude(f"{BLANK if prompt.zooms else ''} {HEARSAY}".strip(), known[0], SURE)
    if prompt.zooms >= MAX_ZOOMS or not can_zoom:
        return conclude("No view showed it clearly, so this is my best guess.", guess, UNSURE)
    if conflicts and not prompt.zooms:
        text, box = "The ledger has an open conflict here.", rng.choice(conflicts)["bbox_2d"]
    else:
        text = BLANK if prompt.zooms else "The seal is too small to read from here."
        box = _framed(_choose_label(scene, config, rng), prompt.extent, rng)
        box = [box[1], box[0], box[3], box[2]] if prompt.y_first else box
    zoom = {"bbox_2d": box, "label": "a parcel's label", "img_idx": 0}
    return say(f"{text} I will zoom in on a label and look for the seal.", SEARCHING, zoom)


def colour_in(text: str) -> str | None:
    return next((colour for colour in SEALS if f"seal is {colour}" in text), None)


def _visibility(scene: View) -> float:
    return min(1.0, (scene.seal[2] - scene.seal[0]) / PLAIN_SEAL_WIDTH) if scene.seal else 0.0


def _choose_label(scene: View, config: Config, rng: random.Random) -> Region:
    if scene.seal and rng.random() < config.grounding * _visibility(scene):
        x, y = scene.seal[:2]
        around = (at for at in scene.labels if at[0] <= x <= at[2] and at[1] <= y <= at[3])
        return next(around, scene.seal)
    x, y = rng.uniform(0, 0.8), rng.uniform(0, 0.8)
    return rng.choice(scene.labels or [(x, y, x + 0.2, y + 0.2)])


def _framed(region: Region, extent: tuple[int, int], rng: random.Random) -> list[int]:
    margins = [sign * rng.uniform(0.003, 0.02) for sign in (-1, -1, 1, 1)]
    return [round(min(max(region[i] + margins[i], 0), 1) * extent[i % 2]) for i in range(4)]
