"""The leading answer of a run that is under way, from its events alone."""

from ..method.answers.vote_keys import same_answer
from .events import Event


class Standing:
    """Traces that the gate has not yet seen count as one each."""

    def __init__(self) -> None:
        self.begin(0)

    def begin(self, most: int) -> None:
        """Anew, with so many traces at the most."""
        self.most, self.finished = most, 0
        self._retained = 0
        self._votes: dict[str, float] = {}

    def note(self, event: Event) -> None:
        if event["type"] == "trace_finished":
            self.finished += 1
            if (answer := event["answer"]) is not None:
                known = next((one for one in self._votes if same_answer(one, answer)), answer)
                self._votes[known] = self._votes.get(known, 0) + 1
        elif event["type"] == "round_gated":
            self._retained += len(event["retained"])
            self._votes = {one: share * self._retained for one, share in event["votes"].items()}

    @property
    def leader(self) -> str | None:
        return max(self._votes, key=self._votes.__getitem__, default=None)

    @property
    def share(self) -> float:
        return max(self._votes.values(), default=0) / (sum(self._votes.values()) or 1)
