"""What the simulated model says, and how unsure it is."""

import json
import random
from dataclasses import dataclass
from typing import Any

from ..answers.nested import Path, dotted
from ..boxes import iou
from .config import Body, Config
from .prompt import Prompt, Region, View
from .scenes import PLAIN_SEAL_WIDTH, SEALS

MAX_ZOOMS = 3
FAVOURITE_GUESS = "red"  # A shared bias, so that wrong traces can agree as a real model's do.
MISREADING_SHARE = 0.4
SURE, SEARCHING, UNSURE = 0.25, 0.55, 0.9
DOUBT_SPREAD = 0.3
BLANK = "That label is blank."
HEARSAY = "The ledger has already verified the seal on a close view."
CRITICISM = "The attempt looked at few labels. Check that the seal was really visible."


@dataclass(frozen=True)
class Utterance:
    text: str
    doubt: float
    zoom: dict[str, Any] | None = None


def respond(prompt: Prompt, config: Config) -> Utterance:
    seed = prompt.body.get("seed")
    if prompt.is_look:
        return Utterance("Yes" if prompt.views[0].seal else "No", SURE)
    if prompt.is_plan:
        return Utterance("one: seal", SURE)
    if prompt.is_audit:
        return Utterance(_audit(prompt), SURE)
    if "whose fields this JSON Schema" in prompt.text:
        return _read_fields(prompt, config, random.Random(seed))
    if prompt.has_tool and (prompt.may_zoom or "End with" in prompt.text):
        greedy = prompt.body.get("temperature") == 0
        return _perceive(prompt, config, random.Random(0 if greedy else seed))
    return Utterance(CRITICISM, SURE)


def _perceive(prompt: Prompt, config: Config, rng: random.Random) -> Utterance:
    """One turn of a trace: where it zooms, and what it reports."""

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
    known = [colour for entry in prompt.records("claim") if (colour := _colour_in(entry["claim"]))]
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


def _colour_in(text: str) -> str | None:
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


def _read_fields(prompt: Prompt, config: Config, rng: random.Random) -> Utterance:
    """A trace under a schema. It is told the true record, and misreads each field alone."""
    (schema,) = prompt.records("properties")[:1] or [{"properties": {}}]
    disputed = prompt.records("readings")
    if prompt.may_zoom and not prompt.zooms:
        names = [entry["field"] for entry in disputed] or schema["properties"]
        whole = [0, 0, *prompt.extent]
        box = next((entry["bbox_2d"] for entry in disputed if "bbox_2d" in entry), whole)
        zoom = {"bbox_2d": box, "label": ", ".join(names), "img_idx": 0}
        return Utterance("The print is small, so I will zoom in.", SEARCHING, zoom)
    confirmed = {e["field"]: e["value"] for e in prompt.records("value") if "field" in e}

    def read(value: Any, path: Path) -> Any:
        if isinstance(value, dict):
            return {key: read(part, (*path, key)) for key, part in value.items()}
        if isinstance(value, list):
            return [read(row, (*path, number)) for number, row in enumerate(value)]
        if dotted(path) in confirmed:  # Also a value that was confirmed by mistake.
            return confirmed[dotted(path)]
        return _misread(value, rng) if rng.random() < config.misreading else value

    colour = prompt.views[0].colour
    seen = {name: colour if "colo" in name else None for name in schema["properties"]}
    record = read(config.record, ()) if config.record else seen
    # Its doubt says nothing of its slips, so the gate cannot help it.
    return Utterance(f"\\boxed{{{json.dumps(record)}}}", rng.uniform(SURE, UNSURE))


def _misread(value: Any, rng: random.Random) -> Any:
    """The last character turns into one of two others, so that traces can share a slip."""
    step = rng.choice([1, 2])
    if isinstance(value, str) and value:
        last = value[-1]
        return value[:-1] + (str((int(last) + step) % 9 + 1) if last.isdigit() else "qx"[step - 1])
    return value + step if type(value) in (int, float) else value


def _audit(prompt: Prompt) -> str:
    """It goes by what the traces say, so it can confirm a shared mistake."""
    confirmed, conflicts = [], []
    for box, sightings in _by_place(prompt.records("trace")):
        leading = max(sightings, key=lambda claim: len(sightings[claim]))
        witnesses = sightings[leading]
        everyone = [number for numbers in sightings.values() for number in numbers]
        earlier = prompt.records("claim") + prompt.records("claims")
        about = next((e["id"] for e in earlier if iou(e.get("bbox_2d", box), box) > 0), "")
        if list(sightings) == [BLANK] and not about:
            continue  # An empty label matters only where something was claimed.
        place = {"id": about, "region": "a parcel's label", "img_idx": 0, "bbox_2d": box}
        if len(witnesses) >= 2 and 2 * len(witnesses) > len(everyone):
            confirmed.append({**place, "claim": leading, "traces": witnesses})
        else:
            conflicts.append({**place, "claims": list(sightings), "traces": everyone})
    return json.dumps({"confirmed": confirmed, "conflicts": conflicts})


def _by_place(traces: list[Body]) -> list[tuple[list[int], dict[str, list[int]]]]:
    """For each place where traces looked, what they claim there and who claims it."""
    places: list[tuple[list[int], dict[str, list[int]]]] = []
    for trace in traces:
        for box, claim in _observations(trace):
            place = next((place for place in places if iou(place[0], box) > 0.2), None)
            if place is None:
                places.append(place := (box, {}))
            if trace["trace"] not in place[1].setdefault(claim, []):
                place[1][claim].append(trace["trace"])
    return places


def _observations(trace: Body) -> list[tuple[list[int], str]]:
    """A trace's text has a line per turn, and each line after the first reports on a zoom."""
    found = []
    for zoom, report in zip(trace["zooms"], trace["text"].splitlines()[1:], strict=False):
        if BLANK in report:
            found.append((zoom["bbox_2d"], BLANK))
        elif HEARSAY not in report and (colour := _colour_in(report)):
            found.append((zoom["bbox_2d"], f"The seal is {colour}"))
    return found
