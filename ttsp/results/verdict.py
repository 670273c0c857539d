"""Whether an answer can be trusted, also that of a result from before version 5."""

from ..answers.absence import says_cannot_tell
from ..method.confidence import confidence
from ..method.vote import count, weighted_ballots
from ..records import RunResult
from ..search.crops import sureness_of_search
from ..search.views import confidence_by_view, weighs_views
from ..settings import RunSettings

DEFAULT_LEAST = RunSettings.model_fields["min_confidence"].default


def confidence_of(result: RunResult) -> float:
    """Worked out from the traces. With no answer, or with "Cannot tell", it is 0."""
    ballots = weighted_ballots(result["traces"], float(result["settings"]["vote_temperature"]))
    if result["answer"] is None or not ballots or cannot_tell(result):
        return 0.0
    winner = count(ballots).candidates[0].backers
    traces, looks = result["traces"], result.get("looks", [])
    if weighs_views(result):
        return confidence_by_view(result, winner, traces, looks)
    return confidence(winner, traces, sureness_of_search(result, looks))


def cannot_tell(result: RunResult) -> bool:
    return says_cannot_tell(result["answer"] or "")


def stored_confidence(result: RunResult) -> float:
    return result["confidence"] if "confidence" in result else confidence_of(result)


def least_confidence(result: RunResult) -> float:
    return float(result["settings"].get("min_confidence", DEFAULT_LEAST))


def needs_review(result: RunResult) -> bool:
    if result["answer"] is None:
        return True
    is_unsure = cannot_tell(result) or stored_confidence(result) < least_confidence(result)
    return bool(is_unsure or result.get("doubts")) and "reviewed" not in result
