"""The leading answer of a run that is under way, from its events alone."""

from ..answers.vote_keys import same_answer
from ..events import Event


class Standing:
    """Traces that the gate has not yet seen count as one each."""

    def __init__(self) -> None:
        self.begin(0)

    def begin(self, most: int) -> None:
        """Anew, with so many traces at the most."""
        self.most, self.finished = most, 0
        self._retained = 0
        self._votes: dict[str, float] = {}

    def recall(self, votes: dict[str, float], retained: int) -> None:
        """The vote of so many traces, such as those from before a resume."""
        self._retained = retained
        self._votes = {answer: share * retained for answer, share in votes.items()}

    def note(self, event: Event) -> None:
        if event["type"] == "trace_finished":
            self.finished += 1
            if (answer := event["answer"]) is not None:
                known = next((one for one in self._votes if same_answer(one, answer)), answer)
                self._votes[known] = self._votes.get(known, 0) + 1
        elif event["type"] == "round_gated":
            self.recall(event["votes"], self._retained + len(event["retained"]))

    @property
    def leader(self) -> str | None:
        return max(self._votes, key=self._votes.__getitem__, default=None)

    @property
    def share(self) -> float:
        return max(self._votes.values(), default=0) / (sum(self._votes.values()) or 1)
