"""The vote and the confidence for a model that reads each view once: the whole against the crops.

Such traces are no samples of one distribution. A crop may cut what it shows, and the model reads
half a number plate with no doubt at all, so entropy would rank the worst view first.
"""

import math
import re

from ..answers.absence import is_absent
from ..answers.intent import intent_of
from ..answers.options import options_of
from ..boxes import area_of
from ..lookups import answered, has_logprobs
from ..method.vote import count
from ..records import Look, Run, Trace
from .crops import DOUBTED, has_found

CROPS_PER_WHOLE, MOST_WHOLES = 2, 2
"""Two crops weigh as much as the whole picture, and all of them at most twice as much."""
DISSENT = 2 / 3
"""The share of the confidence that a sure view takes away by giving another answer.

That is for a view that may have missed the thing. The crops of a find can take all of it.
"""
UNAIDED_POWER = 5
"""The whole picture's probability is raised to this power, so alone it is trusted only above 0.87.

Smaller powers trusted more wrong answers on the development questions of `benchmarks.real_model`.
"""
UNKNOWN_PROBABILITY, MOST_CONFIDENCE = 0.5, 0.99


def weighs_views(run: Run) -> bool:
    plan = run.get("search")
    return bool(plan and plan["sees_one_view"] and plan["cells"] and run["format_version"] >= 6)


def only_checks(run: Run) -> bool:
    """With nothing to search for, parts of the picture check the whole's answer, unless it counts.

    A part may lack what is asked about, and then guesses. So it can cast doubt, and nothing more.
    """
    return run["search"].get("kind") == "whole" and "count" not in intent_of(run)


def of_the_whole(traces: list[Trace]) -> list[Trace]:
    return [trace for trace in traces if not trace["boxes"] and "searched" not in trace]


def of_the_search(traces: list[Trace]) -> list[Trace]:
    return [trace for trace in traces if trace["boxes"] or "searched" in trace]


def weighed_by_view(run: Run, traces: list[Trace]) -> list[Trace]:
    """Each score is the logarithm of the trace's weight. A cut reading is not retained."""
    voters = [trace for trace in answered(traces) if "searched" not in trace]
    whole, crops = of_the_whole(voters), of_the_search(voters)
    weighed = {}
    for trace in voters:
        divisor = max(CROPS_PER_WHOLE, len(crops) / MOST_WHOLES) if trace["boxes"] else len(whole)
        is_cut = not options_of(run) and any(_is_part_of(trace, other) for other in voters)
        weight = 0 if trace["boxes"] and only_checks(run) else _probability(trace) / divisor
        weighed[trace["id"]] = trace | {"score": score_for(weight), "retained": not is_cut}
    return [weighed.get(trace["id"], trace) for trace in traces]


def score_for(weight: float) -> float:
    return round(math.log(max(weight, 1e-9)), 6)


def _probability(trace: Trace) -> float:
    is_measured = "searched" in trace or has_logprobs(trace)
    return trace.get("probability", UNKNOWN_PROBABILITY) if is_measured else UNKNOWN_PROBABILITY


def _is_part_of(trace: Trace, other: Trace) -> bool:
    """A wider view reads the same characters, and more."""
    part, text = (re.sub(r"\W", "", one["answer"] or "").casefold() for one in (trace, other))
    return part != text and part in text and _area(trace) < _area(other)


def _area(trace: Trace) -> float:
    return min(map(area_of, trace["boxes"]), default=math.inf)


def confidence_by_view(
    run: Run, winner: list[Trace], traces: list[Trace], looks: list[Look]
) -> float:
    """It rises where the whole picture and the search agree, and falls where they do not."""
    names = {trace["id"] for trace in winner}

    def backing(side: list[Trace]) -> tuple[float, float]:
        """The mean probability that these traces give to the winner, and to other answers."""
        voters = [trace for trace in side if trace["retained"]]
        agreeing = sum(_probability(trace) for trace in voters if trace["id"] in names)
        differing = sum(_probability(trace) for trace in voters if trace["id"] not in names)
        return (agreeing / len(side), differing / len(side)) if side else (0, 0)

    whole, whole_against = backing(of_the_whole(traces))
    search, search_against = backing(of_the_search(traces))
    support = whole**UNAIDED_POWER
    if any("searched" in trace and trace["id"] not in names for trace in traces):
        dissent = DISSENT
    elif only_checks(run):
        dissent = DISSENT * max(whole_against, search_against)
    else:
        support = 1 - (1 - support) * (1 - search)
        dissent = max(DISSENT * whole_against, search_against)
    sureness = support * (1 - dissent)
    if looks:
        sureness *= sum("fault" not in look for look in looks) / len(looks)
    is_sought = looks and run["search"].get("kind") != "count"
    if is_sought and not has_found(run["search"], looks) and not is_absent(winner[0]):
        sureness *= DOUBTED
    return round(min(sureness, MOST_CONFIDENCE), 6)


def disagreement(traces: list[Trace]) -> tuple[str, str] | None:
    """The whole picture's answer and the search's, if they differ."""
    voters = [trace for trace in traces if trace["retained"]]
    candidates = count((trace, 1.0) for trace in voters).candidates
    sides = [of_the_whole, of_the_search]
    if not all(side(voters) for side in sides):
        return None
    whole, search = (
        max(candidates, key=lambda one: sum(map(_probability, side(one.backers)))) for side in sides
    )
    return None if whole is search else (whole.answer, search.answer)
