"""Self-Certainty: a Borda vote, in which rank r of N gets (N − r + 1)^p.

Certainty is defined over the whole vocabulary. Here it is approximated over the top k.
"""

from ...lookups import scorable
from ...method.signals import token_mean
from ...method.vote import tally
from ...records import RunResult
from ...settings import RunSettings

BORDA_POWER = 0.5


def vote(result: RunResult, settings: RunSettings) -> dict[str, float]:
    ranked = sorted(scorable(result["traces"]), key=lambda t: -token_mean(t, "mean_certainty"))
    return tally((trace, (len(ranked) - rank) ** BORDA_POWER) for rank, trace in enumerate(ranked))
