"""What the nodes need of a run's task."""

from typing import Any, Protocol

from ...media.images.store import ImageStore
from ...method.schedule import Goal
from ...records import FormName, Ledger, Reading, RunResult, Trace, Turn
from ..state import RunState


class Task(Goal, Protocol):
    @property
    def ledger_holds_values(self) -> bool:
        """A person can then settle them, so even the last round's ledger is worth a review."""

    def form(self) -> FormName:
        """The form of answer that the prompt asks for."""

    def grammar(self, turns: list[Turn]) -> dict[str, Any] | None:
        """A JSON Schema to which the server should hold the turn after these."""

    def complaint(self, earlier: list[Turn], turn: Turn) -> str | None:
        """What is wrong with a turn's answer, if the trace gets one more turn to mend it."""

    def read(self, turns: list[Turn]) -> tuple[Reading | None, str]:
        """The trace's answer, or else why it has none."""

    def marked(self, sampled: list[Trace], state: RunState) -> list[Trace]:
        """A round's traces, with whatever they only repeat from the ledger marked so."""

    async def ledger_by_code(self, state: RunState, images: ImageStore) -> Ledger | None:
        """The ledger after the round that has just been gated, if it needs no auditor."""

    def guidance(self, ledger: Ledger | None) -> str:
        """What a guided trace is told. An empty ledger tells it nothing."""

    def check_correction(self, ledger: Ledger, corrected: Ledger) -> None:
        """Raise ValueError if a person's version of the ledger cannot be used."""

    def finish(self, state: RunState, images: ImageStore) -> RunResult:
        """It reads the page's own words, so keep it off the event loop."""
