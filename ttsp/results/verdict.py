"""Whether an answer can be trusted, also that of a result from before version 5."""

from ..method.confidence import confidence
from ..method.vote import count, weighted_ballots
from ..records import RunResult
from ..search.crops import sureness_of_search
from ..search.views import confidence_by_view, weighs_views
from ..settings import RunSettings

DEFAULT_LEAST = RunSettings.model_fields["min_confidence"].default


def confidence_of(result: RunResult) -> float:
    """Worked out from the traces. With no answer it is 0."""
    ballots = weighted_ballots(result["traces"], float(result["settings"]["vote_temperature"]))
    if result["answer"] is None or not ballots:
        return 0.0
    winner = count(ballots).candidates[0].backers
    traces, looks = result["traces"], result.get("looks", [])
    if weighs_views(result):
        return confidence_by_view(result, winner, traces, looks)
    return confidence(winner, traces, sureness_of_search(result, looks))


def stored_confidence(result: RunResult) -> float:
    return result["confidence"] if "confidence" in result else confidence_of(result)


def least_confidence(result: RunResult) -> float:
    return float(result["settings"].get("min_confidence", DEFAULT_LEAST))


def needs_review(result: RunResult) -> bool:
    if result["answer"] is None:
        return True
    is_doubtful = result.get("doubts") or stored_confidence(result) < least_confidence(result)
    return bool(is_doubtful) and "reviewed" not in result
