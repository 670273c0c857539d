"""A run's result, assembled from its records."""

from collections import Counter
from collections.abc import Sequence

from .answers import LETTERS
from .records import (
    Entry,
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
from .vote import weighted_vote, winner

EARLY_STOPS = {
    "decided": "the remaining rounds could not change the winner",
    "settled": "the vote was settled and no conflict was open",
}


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
    return {
        **run,
        "answer": winner(votes) if stop_reason else None,
        "reason": why_no_answer(traces, votes) if stop_reason else "The run is unfinished.",
        "stop_reason": stop_reason,
        "votes": votes,
        "ledgers": ledgers,
        "traces": traces,
        "usage": RunUsage(
            **total_usage([usage_of(traces), audits]),
            audit_prompt_tokens=audits["prompt_tokens"],
            audit_completion_tokens=audits["completion_tokens"],
        ),
        "warnings": [*_about_the_server(run, traces), *warnings, *_about_zooms(run, traces)],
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


def why_no_answer(traces: list[Trace], votes: dict[str, float]) -> str | None:
    if votes:
        return None
    reasons = Counter(trace["reason"] for trace in traces).most_common(3)
    counted = " ".join(f"{count} of {len(traces)}: {reason}" for reason, count in reasons)
    return f"No trace gave a usable answer. {counted}"


def spell_out(answer: str, options: list[str]) -> str:
    """An option's letter with its text; any other answer as it is."""
    text = dict(zip(LETTERS, options, strict=False)).get(answer)
    return answer if text is None else f"{answer}. {text}"


def headline(result: RunResult) -> str:
    if result["answer"] is None:
        return result["reason"] or "No answer."
    return spell_out(result["answer"], result["options"])


def confirmed_evidence(result: RunResult) -> list[Entry]:
    return result["ledgers"][-1]["confirmed"] if result["ledgers"] else []


def describe_entry(entry: Entry) -> str:
    image = f" of image {entry['image']}" if entry["image"] else ""
    place = ", ".join(
        filter(None, [entry["region"], f"{entry['box']}{image}" if entry["box"] else ""])
    )
    return f"{entry['id']}: {' / '.join(entry['claims'])}" + (f" ({place})" if place else "")


def explain(result: RunResult) -> str:
    """The answer, the vote and the evidence as a few lines of plain text."""
    lines = [headline(result)]
    if result["votes"]:
        shares = (f"{answer} {share:.0%}" for answer, share in result["votes"].items())
        lines += ["", f"Votes: {', '.join(shares)}"]
    if evidence := confirmed_evidence(result):
        lines += ["Confirmed evidence:", *(f"- {describe_entry(entry)}" for entry in evidence)]
    return "\n".join(lines)
