"""Base: one trace, the first of the pool."""

from ...method.vote import tally
from ...records import RunResult
from ...settings import RunSettings


def vote(result: RunResult, settings: RunSettings) -> dict[str, float]:
    return tally([(result["traces"][0], 1.0)])
