"""What the nodes read and write: small plain data, with no pixels, raw logprobs or keys."""

from typing import Annotated, Any, NotRequired

from langgraph.channels import EphemeralValue
from typing_extensions import TypedDict

from ..fields.ledger import Sightings
from ..records import (
    Box,
    Caveat,
    Ledger,
    Look,
    Pool,
    Run,
    RunResult,
    Status,
    StopReason,
    Trace,
    Turn,
)
from ..results.assembly import build_result


def merge_traces(known: dict[str, Trace], update: dict[str, Trace] | None) -> dict[str, Trace]:
    """Keyed by id, so that nothing doubles on a replay. None starts a new question."""
    return {} if update is None else known | update


def merge_ledgers(known: list[Ledger], update: list[Ledger]) -> list[Ledger]:
    """One for each round, the latest written. An empty list starts a new question."""
    return list({ledger["round"]: ledger for ledger in known + update}.values()) if update else []


def merge_looks(known: list[Look], update: list[Look]) -> list[Look]:
    """In the search's own order, whichever finished first. An empty list starts a new question."""
    by_place = {(look["step"], *look["box"][::-1]): look for look in known + update}
    return [by_place[place] for place in sorted(by_place)] if update else []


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


class RunState(Traces, RunInput, total=False):
    run: Run
    round: int
    """The number of rounds that have been gated."""
    first_alone: bool
    """The first trace runs by itself, so that a slow engine has an answer to show early."""
    looks: Annotated[list[Look], merge_looks]
    ledgers: Annotated[list[Ledger], merge_ledgers]
    warnings: list[Caveat | str]
    """Plain texts were stored before version 5."""
    stop_reason: StopReason | None
    answer: str | None
    result: dict[str, Any] | None


class TraceJob(TypedDict):
    """What a `Send` to a trace carries."""

    run: Run
    round: int
    slot: int
    pool: Pool
    guidance: str
    turns: NotRequired[list[Turn]]
    """The turns of a trace that the search has aimed, or that a time limit cut short."""


class LookJob(TypedDict):
    """What a `Send` to the search carries."""

    run: Run
    round: int
    step: int
    box: Box


class TraceOutput(Traces):
    run: Run


class TraceFault(TypedDict):
    status: Status
    reason: str


class TraceState(TraceJob, Traces, total=False):
    fault: TraceFault


Update = dict[str, Any]


def traces_in_order(state: Traces) -> list[Trace]:
    """By round and slot, whatever the order in which they finished or were stored."""
    return sorted(state["traces"].values(), key=lambda t: (t["round"], len(t["id"]), t["id"]))


def ungated_traces(state: RunState) -> list[Trace]:
    """Those of the round that is being sampled."""
    return [trace for trace in traces_in_order(state) if trace["round"] > state["round"]]


def current_ledger(state: RunState) -> Ledger | None:
    return state["ledgers"][-1] if state["ledgers"] else None


def result_of(state: RunState, sightings: Sightings | None = None) -> RunResult:
    """As much of a result as the run has so far."""
    return build_result(
        state["run"],
        traces_in_order(state),
        state["ledgers"],
        state["warnings"],
        state["stop_reason"],
        sightings=sightings,
        looks=state.get("looks", []),
    )
