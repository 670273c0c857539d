"""What the nodes read and write: small plain data, with no pixels, raw logprobs or keys."""

from typing import Annotated, Any

from langgraph.channels import EphemeralValue
from typing_extensions import TypedDict

from ..method.records import Ledger, Pool, Run, Status, StopReason, Trace, Turn


def merge_traces(known: dict[str, Trace], update: dict[str, Trace] | None) -> dict[str, Trace]:
    """Keyed by id, so that nothing doubles on a replay. None starts a new question."""
    return {} if update is None else known | update


class Traces(TypedDict):
    traces: Annotated[dict[str, Trace], merge_traces]


class RunState(Traces, total=False):
    # The input lasts one step, so later checkpoints hold no image and later questions no options.
    image: Annotated[Any, EphemeralValue]
    question: Annotated[Any, EphemeralValue]
    options: Annotated[Any, EphemeralValue]
    earlier_turns: Annotated[Any, EphemeralValue]
    answer_schema: Annotated[Any, EphemeralValue]

    run: Run
    round: int
    ledgers: list[Ledger]
    warnings: list[str]
    stop_reason: StopReason | None
    answer: str | None
    result: dict[str, Any] | None


class TraceJob(TypedDict):
    """What one `Send` carries."""

    run: Run
    round: int
    slot: int
    pool: Pool
    guidance: str


class TraceOutput(Traces):
    run: Run


class Fault(TypedDict):
    status: Status
    reason: str


class TraceState(TraceJob, Traces, total=False):
    turns: list[Turn]
    fault: Fault


Update = dict[str, Any]


def traces_in_order(state: Traces) -> list[Trace]:
    """By round and slot, whatever the order in which they finished or were stored."""
    return sorted(state["traces"].values(), key=lambda t: (t["round"], len(t["id"]), t["id"]))


def current_ledger(state: RunState) -> Ledger | None:
    return state["ledgers"][-1] if state["ledgers"] else None
