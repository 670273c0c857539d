"""Progress events on LangGraph's `custom` stream. `type` tells them apart."""

from typing import Literal

from langgraph.config import get_stream_writer
from typing_extensions import TypedDict

from .records import Ledger, Look, Pool, Status


class TraceFinished(TypedDict):
    type: Literal["trace_finished"]
    run_id: str
    round: int
    trace_id: str
    pool: Pool
    status: Status
    answer: str | None


class RoundGated(TypedDict):
    type: Literal["round_gated"]
    run_id: str
    round: int
    retained: list[str]
    scores: dict[str, float | None]
    votes: dict[str, float]


class LedgerUpdated(TypedDict):
    type: Literal["ledger_updated"]
    run_id: str
    round: int
    ledger: Ledger


class Searched(TypedDict):
    type: Literal["searched"]
    run_id: str
    round: int
    looks: list[Look]


Event = Searched | TraceFinished | RoundGated | LedgerUpdated


def emit(event: Event) -> None:
    get_stream_writer()(event)
