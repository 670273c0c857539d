"""Base: one trace, the first of the pool."""

from ...method.records import RunResult
from ...method.settings import RunSettings
from ...method.vote import tally


def vote(result: RunResult, settings: RunSettings) -> dict[str, float]:
    return tally([(result["traces"][0], 1.0)])
