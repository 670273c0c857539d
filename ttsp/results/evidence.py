"""The evidence of an answer that no audit has confirmed: where the winning traces looked."""

from dataclasses import dataclass

from ..boxes import iou
from ..lookups import cited, crops_of, hits_of
from ..records import Box, Crop, Entry, Run, Trace
from ..text import excerpt

SAME_PLACE = 0.6
MOST_PLACES = 8
LONGEST_CLAIM = 120


@dataclass
class Place:
    image: int
    box: Box
    labels: list[str]
    traces: list[str]


def places_seen(traces: list[Trace]) -> list[Place]:
    """Near-equal boxes are one place. Those that most traces looked at come first."""
    places: list[Place] = []
    for trace in traces:
        # The last zoom is the one that decided.
        for crop in reversed(crops_of(trace["turns"]) or _read_in_snippets(trace)):
            place = next((place for place in places if _is_at(crop, place)), None)
            if place is None:
                places.append(place := Place(crop["image"], crop["box"], [], []))
            place.labels.append(crop["label"])
            if trace["id"] not in place.traces:
                place.traces.append(trace["id"])
    return sorted(places, key=lambda place: -len(place.traces))


def unaudited_evidence(run: Run, answer: str, backers: list[Trace]) -> list[Entry]:
    entries = [
        Entry(
            id=f"Z{number}",
            claims=[excerpt(answer, LONGEST_CLAIM)],
            region=excerpt(place.labels[0], LONGEST_CLAIM),
            image=place.image,
            box=place.box,
            traces=place.traces,
            rule="unaudited",
        )
        for number, place in enumerate(places_seen(backers)[:MOST_PLACES], 1)
    ]
    return [cited(entry, run) for entry in entries]


def _read_in_snippets(trace: Trace) -> list[Crop]:
    """A trace that only searched has its answer from the hits that show it."""
    answer = (trace["answer"] or "").casefold()
    hits = [hit for hit in hits_of(trace["turns"]) if answer and answer in hit["text"].casefold()]
    return [Crop(image=h["image"], box=h["box"], shown_size=[], label=h["text"]) for h in hits[:1]]


def _is_at(crop: Crop, place: Place) -> bool:
    return crop["image"] == place.image and iou(crop["box"], place.box) >= SAME_PLACE
