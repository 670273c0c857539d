"""The simulated audit. It goes by what the traces say, so it can confirm a shared mistake."""

import json
from typing import Any

from ..boxes import iou
from .perceiver import BLANK, HEARSAY, colour_in
from .prompt import Prompt

Record = dict[str, Any]


def audit(prompt: Prompt) -> str:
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


def _by_place(traces: list[Record]) -> list[tuple[list[int], dict[str, list[int]]]]:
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


def _observations(trace: Record) -> list[tuple[list[int], str]]:
    """A trace's text has a line per turn, and each line after the first reports on a zoom."""
    found = []
    for zoom, report in zip(trace["zooms"], trace["text"].splitlines()[1:], strict=False):
        if BLANK in report:
            found.append((zoom["bbox_2d"], BLANK))
        elif HEARSAY not in report and (colour := colour_in(report)):
            found.append((zoom["bbox_2d"], f"The seal is {colour}"))
    return found
