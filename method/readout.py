"""A run's result, assembled from its records."""

from collections import Counter
from collections.abc import Sequence

from .records import (
    Ledger,
    Run,
    RunResult,
    RunUsage,
    StopReason,
    Trace,
    Usage,
    answered,
    total_usage,
    usage_of,
)
from .vote import confident_winner, weighted_vote, winner


def build_result(
    run: Run,
    traces: list[Trace],
    ledgers: list[Ledger],
    warnings: list[str],
    stop_reason: StopReason | None,
    other_calls: Sequence[Usage] = (),
) -> RunResult:
    """Without a `stop_reason` the run is unfinished: it has votes so far, but no answer."""
    votes = weighted_vote(traces, float(run["settings"]["vote_temperature"]))
    audits = total_usage([*(ledger["usage"] for ledger in ledgers), *other_calls])
    least = run["settings"].get("abstain_below", 0)
    return {
        **run,
        "answer": confident_winner(votes, least) if stop_reason else None,
        "reason": why_no_answer(traces, votes, least) if stop_reason else "The run is unfinished.",
        "stop_reason": stop_reason,
        "votes": votes,
        "ledgers": ledgers,
        "traces": traces,
        "usage": RunUsage(
            **total_usage([usage_of(traces), audits]),
            audit_prompt_tokens=audits["prompt_tokens"],
            audit_completion_tokens=audits["completion_tokens"],
        ),
        "warnings": [
            *_about_the_server(run, traces),
            *warnings,
            *_about_zooms(run, traces),
            *_about_turnout(traces),
        ],
    }


def given_up(run: Run, traces: list[Trace]) -> list[str]:
    """Where the server's limits made the run depart from its settings."""
    turns = [turn for trace in traces for turn in trace["turns"]]
    unscored = [turn for turn in turns if not turn["tokens"]["entropies"]]
    concessions = list(run.get("concessions", []))
    if unscored and run["settings"]["signal"] != "agreement":
        which = "tool calls" if all(turn["calls"] for turn in unscored) else "some replies"
        concessions.append(f"gives no logprobs on {which}, so scores rest on the other turns")
    return concessions


def _about_the_server(run: Run, traces: list[Trace]) -> list[str]:
    concessions = given_up(run, traces)
    return [f"The server {'; and it '.join(concessions)}."] if concessions else []


def _about_zooms(run: Run, traces: list[Trace]) -> list[str]:
    could_zoom = run["settings"]["max_turns"] > 1 and answered(traces)
    if not could_zoom or any(trace["boxes"] for trace in traces):
        return []
    return [
        "No trace zoomed, so the answer rests on the first view alone. "
        "`ttsp doctor` checks whether this model and server can zoom."
    ]


def _about_turnout(traces: list[Trace]) -> list[str]:
    if not 0 < (count := len(answered(traces))) < len(traces) / 2:
        return []
    return [f"Only {count} of {len(traces)} traces gave an answer, and the vote is theirs alone."]


def why_no_answer(traces: list[Trace], votes: dict[str, float], least_share: float) -> str | None:
    if confident_winner(votes, least_share) is not None:
        return None
    if votes:
        return (
            f"No answer: the leader, {winner(votes)}, has {max(votes.values()):.1%} of the vote, "
            f"and --abstain-below asks for {least_share:.1%}."
        )
    reasons = Counter(trace["reason"] for trace in traces).most_common(3)
    counted = " ".join(f"{count} of {len(traces)}: {reason}" for reason, count in reasons)
    return f"No trace gave a usable answer. {counted}"
