"""A trace's reliability: critical-token entropy, or one of the paper's five alternatives."""

import math
from collections.abc import Callable
from copy import deepcopy
from typing import Literal

from ..answers.forms import support
from ..errors import InputError
from ..lookups import has_logprobs
from ..records import TokenStats, Trace
from ..settings import RunSettings
from .entropy import critical_entropy_score

OwnSignal = Callable[[Trace], float]
"""A user's own score of a finished trace, higher being better."""


class BrokenSignal(InputError):
    """It is the signal's fault and not the question's, so it ends an evaluation."""


def reliabilities(
    traces: list[Trace], settings: RunSettings, own: OwnSignal | None = None
) -> list[float]:
    """Score a round's answered traces, higher being better."""
    if own:
        return [_by_own_signal(trace, own) for trace in traces]
    if settings.signal == "agreement":
        return support(traces)
    return [_from_logprobs(trace, settings) for trace in traces]


def _by_own_signal(trace: Trace, signal: OwnSignal) -> float:
    try:
        score = float(signal(deepcopy(trace)))
    except Exception as error:
        raise BrokenSignal(f"The signal failed on trace {trace['id']}: {error!r}.") from error
    if not math.isfinite(score):
        raise BrokenSignal(f"The signal gave {score} for trace {trace['id']}, and must be finite.")
    return score


def _from_logprobs(trace: Trace, settings: RunSettings) -> float:
    last = _comparable(trace)[-1]
    if not has_logprobs(trace):
        # Nothing speaks for it, so it gets the worst score that there is.
        return -math.log(settings.top_logprobs) if settings.signal == "entropy" else 0.0
    match settings.signal:
        case "entropy":
            entropies = [h for stats in _comparable(trace) for h in stats["entropies"]]
            return critical_entropy_score(entropies, settings.critical_tokens)
        case "answer-probability":
            return last["answer_probability"]
        case "probability-margin":
            return last["answer_margin"]
        case "mean-token-probability":
            return token_mean(trace, "mean_probability")
        case _:
            return math.exp(token_mean(trace, "mean_logprob"))


def _comparable(trace: Trace) -> list[TokenStats]:
    """A grammar masks most tokens, so a turn under one would look surer than any free turn."""
    free = [turn["tokens"] for turn in trace["turns"] if "bound" not in turn]
    has_free_tokens = any(stats["entropies"] for stats in free)
    return free if has_free_tokens else [turn["tokens"] for turn in trace["turns"]]


def best_possible_score(settings: RunSettings) -> float:
    return 0.0 if settings.signal == "entropy" else 1.0


def token_mean(
    trace: Trace, name: Literal["mean_logprob", "mean_probability", "mean_certainty"]
) -> float:
    """The mean over all of a trace's tokens, from its turns' means."""
    turns = _comparable(trace)
    total = math.fsum(stats[name] * len(stats["entropies"]) for stats in turns)
    return total / sum(len(stats["entropies"]) for stats in turns)
