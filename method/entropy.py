"""Critical-token entropy."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]

MASKED = -9999.0
"""vLLM's logprob for a token that cannot be sampled."""


def token_entropies(top_logprobs: FloatArray) -> FloatArray:
    """H_t for each row, over its renormalised candidates. Masked ones get no mass."""
    shifted = top_logprobs - top_logprobs.max(axis=1, keepdims=True)
    mass = np.exp(shifted)
    total = mass.sum(axis=1)
    entropies: FloatArray = np.log(total) - (mass * shifted).sum(axis=1) / total
    return entropies


def critical_entropy_score(entropies: ArrayLike, positions: int) -> float:
    """s(τ): minus the mean of the `positions` largest token entropies."""
    return -float(np.sort(entropies)[-positions:].mean())
