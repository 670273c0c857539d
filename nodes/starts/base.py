"""The paper's start: every trace begins with the whole picture, and chooses its own crops."""

from dataclasses import dataclass
from typing import Any

from ...method.ledger import Audit
from ...method.schedule import Progress
from ...records import StopReason, Trace
from ...settings import RunSettings
from ..state import LookJob, RunState, current_ledger, traces_in_order


@dataclass(frozen=True)
class Starts:
    state: RunState
    settings: RunSettings

    def looks_first(self) -> list[LookJob]:
        """What must be asked before the next traces can start."""
        return []

    def of(self, number: int) -> list[dict[str, Any]]:
        """For each trace of this round, what its job holds beside the usual."""
        return [{}] * self.settings.width

    def most_at_once(self) -> int:
        is_first = self.state.get("first_alone") and not self.state["traces"]
        return 1 if is_first else self.settings.width

    def weighed(self, traces: list[Trace]) -> list[Trace]:
        """All of the run's traces as they vote, after the gate has scored them."""
        return traces

    def audit_by_code(self, has_failed: bool) -> Audit | None:
        """None where the auditor's word stands. `has_failed` says that it has had its try."""
        return None

    def progress(self, number: int, limit: StopReason | None) -> Progress:
        """Round `number`, as the schedule needs to know it."""
        is_open = self.state["round"] < number <= self.settings.rounds
        return Progress(
            traces=traces_in_order(self.state),
            ledger=current_ledger(self.state),
            round=number,
            width=len(self.of(number)) if is_open else 0,
            most_at_once=self.most_at_once(),
            has_more_to_see=bool(self.of(number + 1)),
            limit=limit,
        )
