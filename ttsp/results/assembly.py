"""A run's result, assembled from its records."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, cast

from ..answers.forms import Vote
from ..answers.text import differences
from ..fields.ledger import Sightings
from ..fields.readout import with_doubts, with_fields
from ..fields.vote import voted_fields
from ..lookups import (
    LONGEST_CLAIM,
    answered,
    can_go_on,
    cited,
    places_seen,
    search_usage,
    spot_on,
    total_usage,
    usage_of,
    used_a_tool,
    written_turns,
)
from ..method.gate import best_retained
from ..method.vote import confident_winner, count, weighted_ballots, winner, winners_share
from ..records import (
    LIMITS,
    Caveat,
    Entry,
    Ledger,
    Look,
    Run,
    RunResult,
    RunUsage,
    StopReason,
    Trace,
    Usage,
)
from ..search.crops import has_found, says_yes_to_all
from ..search.views import disagreement, weighs_views
from ..text import excerpt
from .caveats import caveat, with_caveats
from .presenter import headline, label_of
from .unread import lists_from_some_pages
from .verdict import confidence_of, needs_review

LEAST_FIRM_SHARE = 3 / 8
MOST_RIVALS = 8
READ_FIRST = ("answer", "needs_review", "confidence", "votes", "evidence", "warnings", "ledgers")


def in_reading_order(result: RunResult) -> RunResult:
    """What a person wants first comes first, and the numbers for each token last."""
    parts: dict[str, Any] = dict(result)
    first = {name: parts[name] for name in READ_FIRST if name in parts}
    rest = {name: part for name, part in parts.items() if name not in ("traces", "chosen")}
    return cast(RunResult, first | rest | {"traces": parts["traces"]})


def build_result(
    run: Run,
    traces: list[Trace],
    ledgers: list[Ledger],
    warnings: Sequence[Caveat | str],
    stop_reason: StopReason | None,
    other_calls: Sequence[Usage] = (),
    sightings: Sightings | None = None,
    looks: Sequence[Look] = (),
) -> RunResult:
    """Without a `stop_reason` the run is unfinished: it has votes so far, but no answer."""
    vote = count(weighted_ballots(traces, float(run["settings"]["vote_temperature"])))
    votes = vote.shares
    audits = total_usage([*(ledger["usage"] for ledger in ledgers), *other_calls])
    # Under a schema, each field abstains for itself.
    least = 0 if "answer_schema" in run else run["settings"].get("abstain_below", 0)
    result: RunResult = {
        **cast(RunResult, run),
        "answer": confident_winner(votes, least) if stop_reason else None,
        "reason": why_no_answer(traces, votes, least) if stop_reason else "The run is unfinished.",
        "stop_reason": stop_reason,
        "votes": votes,
        "ledgers": ledgers,
        "traces": traces,
        "usage": RunUsage(
            **total_usage([usage_of(traces), audits, search_usage(run, looks)]),
            audit_prompt_tokens=audits["prompt_tokens"],
            audit_completion_tokens=audits["completion_tokens"],
        ),
        "warnings": [],
        "warning_codes": [],
    }
    searched = "search" in run and (looks or "kind" in run["search"] or not run["search"]["cells"])
    noted = [
        *_about_the_server(run, traces),
        *warnings,
        *_about_own_parts(run, traces),
        *(_about_the_search(run, traces, list(looks)) if searched else _about_zooms(run, traces)),
        *_about_limits(traces, stop_reason),
        *_about_turnout([trace for trace in traces if trace["status"] != "timed_out"]),
        *_about_scatter(votes),
    ]
    if any(sighting.lacks_ocr for sighting in (sightings or {}).values()):
        noted.append(caveat("no_ocr"))
    result = with_caveats(result, noted)
    if models := [turn["model"] for trace in traces for turn in trace["turns"] if "model" in turn]:
        result["answered_by"] = list(dict.fromkeys(models))
    if looks:
        result["looks"] = list(looks)
    if can_go_on(result):
        result["reason"] = (
            f"No answer: the {LIMITS[str(stop_reason)]} came before any trace had one."
        )
    result |= {"doubts": [], "confidence": confidence_of(result)}
    result["needs_review"] = needs_review(result)
    if run["format_version"] < 3:
        return result
    result = _with_value(result, vote)
    if result["answer"] is None:
        return result
    if vote.form == "text":
        rivals = [candidate.answer for candidate in vote.candidates[1:MOST_RIVALS]]
        result = with_doubts(result, differences(result["answer"], rivals))
    if vote.form == "object":
        temperature = float(run["settings"]["vote_temperature"])
        value, fields = voted_fields(traces, temperature, run.get("answer_schema"), ledgers)
        result = with_fields(result, value, fields, sightings or {})
    result = with_doubts(result, lists_from_some_pages(result))
    return {**result, "needs_review": needs_review(result)}


def _with_value(result: RunResult, vote: Vote) -> RunResult:
    """Also with evidence: the ledger's, or else the places that the winning traces looked at."""
    audited = [ledger for ledger in result["ledgers"] if ledger["round"]]  # A prior is no evidence.
    evidence = audited[-1]["confirmed"] if audited else []
    result = {**result, "form": vote.form, "value": None, "place": None, "evidence": evidence}
    if result["answer"] is None:
        return result
    won = vote.candidates[0]
    result["value"] = won.value
    if won.image is not None:
        result["place"] = spot_on(won.image, result)
    if not evidence:
        # A pooled list or object may be no one trace's, and is then the work of them all.
        backers = won.backers or best_retained(result["traces"])
        result["evidence"] = unaudited_evidence(result, headline(result), backers)
    return result


def given_up(run: Run, traces: list[Trace]) -> list[str]:
    """Where the server's limits made the run depart from its settings."""
    turns = [turn for trace in traces for turn in written_turns(trace["turns"])]
    unscored = [turn for turn in turns if not (turn["tokens"]["entropies"] or turn["truncated"])]
    concessions = list(run.get("concessions", []))
    if (
        unscored
        and run["settings"]["signal"] != "agreement"
        and "signal" not in run.get("given", {})
    ):
        which = "tool calls" if all(turn["calls"] for turn in unscored) else "some replies"
        concessions.append(f"gives no logprobs on {which}, so scores rest on the other turns")
    if any("shrunk" in turn for turn in turns):
        concessions.append(
            "refuses large pictures, so some views were sent smaller (--view-tokens)"
        )
    return concessions


def _about_the_server(run: Run, traces: list[Trace]) -> list[Caveat]:
    concessions = "; and it ".join(given_up(run, traces))
    who = "model" if "model" in run.get("given", {}) else "server"
    return [caveat("concession", who=who, concessions=concessions)] if concessions else []


def _about_own_parts(run: Run, traces: list[Trace]) -> list[Caveat]:
    turns, noted = [turn for trace in traces for turn in written_turns(trace["turns"])], []
    if others := [
        turn["model"] for turn in turns if turn.get("model", run["model"]) != run["model"]
    ]:
        facts = {
            "count": len(others),
            "turns": len(turns),
            "others": ", ".join(sorted(set(others))),
        }
        noted.append(caveat("fallback_answered", model=run["model"], **facts))
    for name in (tool["function"]["name"] for tool in run.get("tools", [])):
        calls = [call for turn in turns for call in turn["calls"] if call["name"] == name]
        if calls and all(call.get("refused") == "tool failed" for call in calls):
            noted.append(
                caveat("tool_failed", name=name, count=len(calls), cause=calls[0]["reply"])
            )
    return noted


def _about_zooms(run: Run, traces: list[Trace]) -> list[Caveat]:
    could_zoom = run["settings"]["max_turns"] > 1 and answered(traces)
    return [caveat("no_zoom")] if could_zoom and not any(map(used_a_tool, traces)) else []


def _about_the_search(run: Run, traces: list[Trace], looks: list[Look]) -> list[Caveat]:
    plan, noted = run["search"], []
    rests_on_the_whole = "the answer rests on the whole picture"
    if not plan.get("is_sure", True):
        outcome = (
            "the search may have missed a part of the question" if looks else rests_on_the_whole
        )
        noted.append(caveat("plan_unsure", outcome=outcome))
    if weighs_views(run) and (answers := disagreement(traces)):
        whole, search = (label_of(answer, run) for answer in answers)
        noted.append(caveat("views_disagree", whole=whole, search=search))
    if faults := [look["fault"] for look in looks if "fault" in look]:
        noted.append(caveat("looks_failed", count=len(faults), looks=len(looks), cause=faults[0]))
    if len(faults) == len(looks) or plan.get("kind") == "count" or not answered(traces):
        return noted
    if says_yes_to_all(looks):
        noted.append(caveat("search_undecided"))
    elif not has_found(plan, looks):
        things = " with ".join(plan.get("things", [])) or "what the question is about"
        outcome = "it may not be there" if "searched" in traces[0] else rests_on_the_whole
        noted.append(caveat("not_found", things=things, outcome=outcome))
    return noted


def _about_limits(traces: list[Trace], stop_reason: StopReason | None) -> list[Caveat]:
    if stop_reason not in LIMITS or not (voters := len(answered(traces))):
        return []
    finished = "one trace that had" if voters == 1 else f"{voters} traces that had"
    return [caveat("time_limit" if stop_reason == "time" else "token_limit", traces=finished)]


def _about_turnout(traces: list[Trace]) -> list[Caveat]:
    if not 0 < (voters := len(answered(traces))) < len(traces) / 2:
        return []
    return [caveat("low_turnout", voters=voters, traces=len(traces))]


def _about_scatter(votes: dict[str, float]) -> list[Caveat]:
    if not votes or winners_share(votes) >= LEAST_FIRM_SHARE:
        return []
    return [caveat("scattered_vote", share=winners_share(votes))]


def why_no_answer(traces: list[Trace], votes: dict[str, float], least_share: float) -> str | None:
    if confident_winner(votes, least_share) is not None:
        return None
    if votes:
        return (
            f"No answer: the leader, {excerpt(winner(votes) or '', 80)}, has "
            f"{winners_share(votes):.1%} of the vote, "
            f"and --abstain-below asks for {least_share:.1%}."
        )
    reasons = Counter(trace["reason"] for trace in traces).most_common(3)
    counted = " ".join(f"{times} of {len(traces)}: {reason}" for reason, times in reasons)
    return f"No trace gave a usable answer. {counted}"


MOST_PLACES = 8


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
