"""Self-Consistency: a plurality vote. A trace without an answer does not vote."""

from ...method.records import RunResult
from ...method.settings import RunSettings
from ...method.vote import tally


def vote(result: RunResult, settings: RunSettings) -> dict[str, float]:
    return tally((trace, 1.0) for trace in result["traces"])
