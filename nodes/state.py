"""What the nodes read and write: small plain data, with no pixels, raw logprobs or keys."""

import base64
import zlib
from typing import Annotated, Any, NotRequired, cast

import numpy as np
from langgraph.channels import EphemeralValue
from typing_extensions import TypedDict

from ..fields.ledger import Sightings
from ..lookups import search_usage, total_usage, usage_of
from ..records import (
    Box,
    Caveat,
    Decision,
    Ledger,
    Look,
    Pool,
    Run,
    RunResult,
    Status,
    StopReason,
    TokenStats,
    Trace,
    Turn,
)
from ..results.assembly import build_result, in_reading_order

Update = dict[str, Any]


def merge_traces(known: dict[str, Trace], update: dict[str, Any] | None) -> dict[str, Trace]:
    """Keyed by id, so that nothing doubles on a replay. The gate adds only its own fields."""
    if update is None:
        return {}
    return known | {name: cast(Trace, known.get(name, {}) | part) for name, part in update.items()}


def merge_ledgers(known: list[Ledger], update: list[Ledger]) -> list[Ledger]:
    """They replace those of their rounds and of later ones. An empty list starts a new question."""
    return [one for one in known if one["round"] < update[0]["round"]] + update if update else []


def merge_looks(known: list[Look], update: list[Look]) -> list[Look]:
    """In the search's own order, whichever finished first. An empty list starts a new question."""
    by_place = {
        (look["step"], *look["box"][::-1], look.get("thing", 0)): look for look in known + update
    }
    return [by_place[place] for place in sorted(by_place)] if update else []


class Activity(TypedDict, total=False):
    activity: Annotated[str, EphemeralValue(str, guard=False)]
    """What the last node did, in words. It lasts one step."""


class Overview(Activity, total=False):
    """In the order in which a person wants to read it."""

    answer: str | None
    votes: dict[str, float]
    ledgers: Annotated[list[Ledger], merge_ledgers]
    warnings: list[Caveat | str]
    """Plain texts were stored before version 5."""
    round: int
    """The number of rounds that have been gated."""
    stop_reason: StopReason | None


class Traces(TypedDict):
    traces: Annotated[dict[str, Trace], merge_traces]


class RunInput(TypedDict, total=False):
    # The input lasts one step, so later checkpoints hold no image and later questions no options.
    image: Annotated[Any, EphemeralValue]
    question: Annotated[Any, EphemeralValue]
    options: Annotated[Any, EphemeralValue]
    earlier_turns: Annotated[Any, EphemeralValue]
    instructions: Annotated[Any, EphemeralValue]
    answer_schema: Annotated[Any, EphemeralValue]
    image_region: Annotated[Any, EphemeralValue]
    image_names: Annotated[Any, EphemeralValue]
    prior_ledger: Annotated[Any, EphemeralValue]


class RunState(Overview, Traces, RunInput, total=False):
    looks: Annotated[list[Look], merge_looks]
    run: Run
    first_alone: bool
    """The first trace runs by itself, so that a slow engine has an answer to show early."""
    seconds: float
    decision: Decision | None
    result: dict[str, Any] | None


class SentJob(TypedDict):
    """What a `Send` carries."""

    run: Run
    round: int
    spent: NotRequired[int]
    """The tokens that the run had used by then."""


class LookJob(SentJob):
    """Until the search has a plan, its box is the whole picture, and is not looked at."""

    step: int
    box: Box


class TraceJob(SentJob):
    slot: int
    pool: Pool
    guidance: str
    rotation: NotRequired[int]
    turns: NotRequired[list[Turn]]
    """The turns of a trace that the search has aimed, or that a limit cut short."""


class TraceOutput(Traces):
    run: Run
    round: int
    turns: list[Turn]


class TraceFault(TypedDict):
    status: Status
    reason: str


class TraceState(TraceJob, Traces, total=False):
    fault: TraceFault


def as_shown(job: TraceJob) -> Run:
    """The run with its options in the order in which this trace sees them."""
    options, first = job["run"]["options"], job.get("rotation", 0)
    return {**job["run"], "options": options[first:] + options[:first]}


def packed(stats: TokenStats) -> TokenStats:
    """Each list of numbers as one short text: a third of the bytes, and one line in Studio."""

    def text_of(numbers: list[float]) -> str:
        millionths = np.rint(np.array(numbers) * 1e6).astype("<i8")
        return base64.b64encode(zlib.compress(millionths.tobytes())).decode()

    texts = {name: text_of(part) for name, part in stats.items() if part and isinstance(part, list)}
    return cast(TokenStats, {**stats, **texts})


def unpacked(turn: Turn) -> Turn:
    def numbers_in(text: str) -> Any:
        return (np.frombuffer(zlib.decompress(base64.b64decode(text)), "<i8") / 1e6).tolist()

    stats = turn["tokens"]
    lists = {name: numbers_in(part) for name, part in stats.items() if isinstance(part, str)}
    return {**turn, "tokens": cast(TokenStats, {**stats, **lists})}


def traces_in_order(state: Traces) -> list[Trace]:
    """By round and slot, whatever the order in which they finished, and with their numbers."""
    ordered = sorted(state["traces"].values(), key=lambda t: (t["round"], len(t["id"]), t["id"]))
    return [{**trace, "turns": list(map(unpacked, trace["turns"]))} for trace in ordered]


def ungated_traces(state: RunState) -> list[Trace]:
    """Those of the round that is being sampled."""
    own = {name: t for name, t in state["traces"].items() if t["round"] > state["round"]}
    return traces_in_order({"traces": own})


def current_ledger(state: RunState) -> Ledger | None:
    return state["ledgers"][-1] if state["ledgers"] else None


def tokens_spent(state: RunState) -> int:
    calls = [
        *(one["usage"] for one in state["ledgers"]),
        search_usage(state["run"], state["looks"]),
    ]
    total = total_usage([usage_of(list(state["traces"].values())), *calls])
    return total["prompt_tokens"] + total["completion_tokens"]


def result_of(state: RunState, sightings: Sightings | None = None) -> RunResult:
    """As much of a result as the run has so far."""
    result = build_result(
        state["run"],
        traces_in_order(state),
        state["ledgers"],
        state["warnings"],
        state["stop_reason"],
        sightings=sightings,
        looks=state.get("looks", []),
    )
    if "seconds" in state:
        result["seconds"] = state["seconds"]
    return in_reading_order(result)
