"""For a model that cannot aim a zoom: a search chooses crops, beside the whole picture."""

from functools import cached_property
from typing import Any

from ...answers.options import can_be_rotated
from ...lookups import extent_of, used_a_tool
from ...method.ledger import Audit
from ...method.pools import assign_pools
from ...prompts.aimed import aimed_turn, found_trace
from ...records import Box, Trace
from ...search.audit import audit_by_vote
from ...search.crops import first_crops, next_looks, parts_of
from ...search.findings import Finding, finding_of
from ...search.views import of_the_whole, only_checks, weighed_by_view
from ...serving.profiles import profile_of
from ..state import LookJob, current_ledger, tokens_spent, traces_in_order
from .base import Starts

SCOUTS = 2
"""So many traces show whether a model zooms by itself."""
SAMPLES_OF_ONE_VIEW = 3


class Search(Starts):
    def looks_first(self) -> list[LookJob]:
        run, number, spent = self.state["run"], self.state["round"] + 1, tokens_spent(self.state)
        step, boxes = self._next_looks
        return [LookJob(run=run, round=number, spent=spent, step=step, box=box) for box in boxes]

    def of(self, number: int) -> list[dict[str, Any]]:
        if not self._is_searching or self._next_looks[1]:
            return super().of(number)
        run, starts = self.state["run"], []
        for slot, box in enumerate(self._boxes(number)):
            start: dict[str, Any] = {"turns": [aimed_turn(run, box)]} if box else {}
            if can_be_rotated(run["options"]):  # A model may favour a letter.
                earlier = (number - 1) * self.settings.width + slot
                start["rotation"] = earlier % len(run["options"])
            starts.append(start)
        return starts

    def most_at_once(self) -> int:
        most = super().most_at_once()
        return min(most, SCOUTS) if self._is_scouting else most

    def audit_by_code(self, has_failed: bool) -> Audit | None:
        """A model that cannot zoom may not be able to audit either."""
        run = self.state["run"]
        is_unable = not profile_of(run).audits and "auditor" not in run.get("given", {})
        if not (is_unable or (has_failed and self.state["looks"])):
            return None
        temperature = self.settings.vote_temperature
        return audit_by_vote(run, self._traces, current_ledger(self.state), temperature)

    def _boxes(self, number: int) -> list[Box | None]:
        """Each trace's first crop. None is the whole picture."""
        pools = assign_pools(number, self.settings, has_prior=bool(self.state["ledgers"]))
        earlier = [trace for trace in self._traces if trace["round"] < number]
        looks, ledger = self.state["looks"], current_ledger(self.state)
        boxes = first_crops(self.state["run"], looks, pools, earlier, ledger)
        if boxes is not None:
            return boxes
        if not self.state["run"]["search"]["sees_one_view"]:
            return [None] * len(pools)
        return [None] * min(len(pools), self._readings_of_the_whole - len(earlier))

    @property
    def _readings_of_the_whole(self) -> int:
        return max(SAMPLES_OF_ONE_VIEW, len(self.state["run"]["options"]))

    @cached_property
    def _traces(self) -> list[Trace]:
        return traces_in_order(self.state)

    @cached_property
    def _is_scouting(self) -> bool:
        """The first traces have yet to show whether the model zooms."""
        scouts = [trace for trace in self._traces[:SCOUTS] if trace["status"] != "timed_out"]
        is_undecided = len(scouts) < SCOUTS and not any(map(used_a_tool, scouts))
        return self.state["run"]["search"]["waits_for_model"] and is_undecided

    @cached_property
    def _is_searching(self) -> bool:
        if not self.state["run"]["search"]["waits_for_model"]:
            return True
        return not self._is_scouting and not any(map(used_a_tool, self._traces[:SCOUTS]))

    @cached_property
    def _next_looks(self) -> tuple[int, list[Box]]:
        """The search's next step, with its crops. It begins by asking the model for a plan."""
        plan, extent = self.state["run"]["search"], extent_of(self.state["run"]["images"][0])
        if not self._is_searching:
            return 0, []
        if plan["cells"] and "kind" not in plan:
            return 0, [extent]
        return next_looks(plan, extent, self.state["looks"])


class OneViewSearch(Search):
    """The model sees one view in a trace and cannot zoom, so the views vote against each other."""

    def weighed(self, traces: list[Trace]) -> list[Trace]:
        run, written = self.state["run"], [trace for trace in traces if "searched" not in trace]
        finding = self._finding(of_the_whole(written))
        return weighed_by_view(run, [found_trace(run, finding), *written] if finding else written)

    def _boxes(self, number: int) -> list[Box | None]:
        if only_checks(self.state["run"]):
            done = sum(trace["round"] < number for trace in self._traces)
            return self._whole_and_parts[done : done + self.settings.width]
        if self._finding([]) is None:
            return super()._boxes(number)
        return [None] * min(self.settings.width, self._readings_of_the_whole) if number == 1 else []

    @property
    def _readings_of_the_whole(self) -> int:
        """One reply's logprobs say all that more samples would. Only the options' order matters."""
        options = self.state["run"]["options"]
        return len(options) if can_be_rotated(options) else 1

    @property
    def _whole_and_parts(self) -> list[Box | None]:
        run = self.state["run"]
        whole = [None] * self._readings_of_the_whole
        return [*whole, *parts_of(run["search"], extent_of(run["images"][0]))]

    def _finding(self, whole: list[Trace]) -> Finding | None:
        if self._next_looks[1]:
            return None
        return finding_of(self.state["run"], self.state["looks"], whole)
