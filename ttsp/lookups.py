"""Small questions that many parts ask of a run's records."""

from .records import Crop, Entry, Hit, Run, RunResult, Spot, Trace, Turn, Usage


def answered(traces: list[Trace]) -> list[Trace]:
    return [trace for trace in traces if trace["status"] == "answered"]


def can_go_on(result: RunResult) -> bool:
    """Time ran out before any trace had an answer."""
    return result["stop_reason"] == "time" and not answered(result["traces"])


def spot_on(image: int, run: Run) -> Spot:
    """With the image's file and page, where there is more than one place that it could be."""
    picture, spot = run["images"][image], Spot(image=image)
    if "file" in picture and ("page" in picture or len(run["images"]) > 1):
        spot["file"] = picture["file"]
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
