"""Small questions that many parts ask of a run's records."""

from collections.abc import Sequence
from dataclasses import dataclass

from .boxes import iou
from .records import (
    LIMITS,
    Box,
    Call,
    Crop,
    Entry,
    Hit,
    Look,
    Picture,
    Run,
    RunResult,
    Spot,
    Trace,
    Turn,
    Usage,
)


def answered(traces: list[Trace]) -> list[Trace]:
    return [trace for trace in traces if trace["status"] == "answered"]


def can_go_on(result: RunResult) -> bool:
    """A limit came before any trace had an answer."""
    return result["stop_reason"] in LIMITS and not answered(result["traces"])


def extent_of(picture: Picture) -> Box:
    """The part of it that the model may see."""
    return picture.get("region") or [0, 0, *picture["size"]]


def spot_on(image: int, run: Run) -> Spot:
    """With the image's file and page, where there is more than one place that it could be."""
    picture, spot = run["images"][image], Spot(image=image)
    if "file" in picture and ("page" in picture or len(run["images"]) > 1):
        spot["file"] = picture["file"]
    if "name" in picture:
        spot["name"] = picture["name"]
    if "page" in picture:
        spot["page"] = picture["page"]
    return spot


def cited(entry: Entry, run: Run) -> Entry:
    return {**entry, **spot_on(entry["image"], run)}


def crops_of(turns: list[Turn]) -> list[Crop]:
    return [call["crop"] for turn in turns for call in turn["calls"] if "crop" in call]


def used_a_tool(trace: Trace) -> bool:
    calls = (call for turn in trace["turns"] for call in turn["calls"])
    return any(call.keys() & {"crop", "hits", "output", "picture"} for call in calls)


def written_turns(turns: list[Turn]) -> list[Turn]:
    """Those that the model wrote."""
    return [turn for turn in turns if "aimed" not in turn]


def hits_of(turns: list[Turn]) -> list[Hit]:
    return [hit for turn in turns for call in turn["calls"] for hit in call.get("hits", [])]


def shown_images(run: Run) -> list[int]:
    if "first_look" in run:
        return [shown["image"] for shown in run["first_look"]["shown"]]
    return list(range(len(run["images"])))


def has_logprobs(trace: Trace) -> bool:
    return any(turn["tokens"]["entropies"] for turn in trace["turns"])


def scorable(traces: list[Trace]) -> list[Trace]:
    return list(filter(has_logprobs, answered(traces)))


def total_usage(usages: list[Usage]) -> Usage:
    return Usage(
        prompt_tokens=sum(usage["prompt_tokens"] for usage in usages),
        completion_tokens=sum(usage["completion_tokens"] for usage in usages),
    )


def usage_of(traces: list[Trace]) -> Usage:
    return total_usage([turn["usage"] for trace in traces for turn in trace["turns"]])


SAME_PLACE = 0.6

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


def _read_in_snippets(trace: Trace) -> list[Crop]:
    """A trace that only searched has its answer from the hits that show it."""
    answer = (trace["answer"] or "").casefold()
    hits = [hit for hit in hits_of(trace["turns"]) if answer and answer in hit["text"].casefold()]
    return [Crop(image=h["image"], box=h["box"], shown_size=[], label=h["text"]) for h in hits[:1]]


def _is_at(crop: Crop, place: Place) -> bool:
    return crop["image"] == place.image and iou(crop["box"], place.box) >= SAME_PLACE


def search_usage(run: Run, looks: Sequence[Look]) -> Usage:
    usages = [look["usage"] for look in looks]
    if "search" in run and "usage" in run["search"]:
        usages.append(run["search"]["usage"])
    return total_usage(usages)


def pictures_of(call: Call) -> list[Picture]:
    """Those that a user's tool returned."""
    return [call["picture"], *call.get("more_pictures", [])] if "picture" in call else []
