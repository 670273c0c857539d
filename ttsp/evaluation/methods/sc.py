"""Self-Consistency: a plurality vote. A trace without an answer does not vote."""

from ...method.vote import tally
from ...records import RunResult
from ...settings import RunSettings


def vote(result: RunResult, settings: RunSettings) -> dict[str, float]:
    return tally((trace, 1.0) for trace in result["traces"])
