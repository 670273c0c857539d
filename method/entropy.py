"""Critical-token entropy, and the few other numbers that are kept of a reply's logprobs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..answers.base import FloatArray
from ..answers.statements import last_boxed_span
from ..records import TokenStats

MASKED = -9999.0
"""vLLM's logprob for a token that cannot be sampled."""
Candidates = Sequence[tuple[str, float]]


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


@dataclass(frozen=True)
class Logprobs:
    """A row per generated token. `top` is finite and sorted, likeliest first."""

    tokens: list[str]
    sampled: FloatArray
    top: FloatArray
    last: Sequence[Candidates] = ()
    """The likeliest candidates for each of the last few tokens, with their texts."""

    @classmethod
    def from_rows(
        cls,
        tokens: list[str],
        sampled: FloatArray,
        top: FloatArray,
        last: Sequence[Candidates] = (),
    ) -> "Logprobs":
        def finite(values: FloatArray) -> FloatArray:
            return np.fmax(values, MASKED)  # Unlike `maximum`, it also replaces NaN.

        return cls(tokens, finite(sampled), np.sort(finite(top), axis=1)[:, ::-1], last)


def summarise(logprobs: Logprobs | None, detail: bool = False) -> TokenStats:
    if logprobs is None:
        return TokenStats(
            entropies=[],
            mean_logprob=0.0,
            mean_probability=0.0,
            mean_certainty=0.0,
            answer_probability=0.0,
            answer_margin=0.0,
            entropies_top10=[],
            confidences_top20=[],
        )
    answer = _answer_positions(logprobs.tokens)
    first_two = np.exp(logprobs.top[answer[0], :2]) if answer else np.zeros(2)
    stats = TokenStats(
        entropies=_compact(token_entropies(logprobs.top)),
        mean_logprob=float(logprobs.sampled.mean()),
        mean_probability=float(np.exp(logprobs.sampled).mean()),
        mean_certainty=float(_mean_surprisal(logprobs.top).mean() - np.log(logprobs.top.shape[1])),
        answer_probability=float(np.exp(logprobs.sampled[answer].sum())) if answer else 0.0,
        answer_margin=float(first_two[0] - first_two[1:].sum()),
        first_probability=float(np.exp(logprobs.sampled[0])),
    )
    if answer:
        stats["answer_mass"] = round(math.prod(_mass_at(logprobs, at) for at in answer), 6)
    if detail:
        stats["entropies_top10"] = _compact(token_entropies(logprobs.top[:, :10]))
        stats["confidences_top20"] = _compact(_mean_surprisal(logprobs.top[:, :20]))
    return stats


def reply_probability(stats: TokenStats) -> float:
    """That of all its tokens together. Without logprobs it is 1."""
    return math.exp(stats["mean_logprob"] * len(stats["entropies"]))


def _mass_at(logprobs: Logprobs, at: int) -> float:
    """The token's probability, with that of its spellings in another case or spacing."""
    from_the_end, own = len(logprobs.tokens) - at, math.exp(logprobs.sampled[at])
    word = logprobs.tokens[at].strip().casefold()
    if from_the_end > len(logprobs.last) or not word.isalnum():
        return own
    alike = (
        value for text, value in logprobs.last[-from_the_end] if text.strip().casefold() == word
    )
    return min(1.0, max(own, math.fsum(map(math.exp, alike))))


def _mean_surprisal(top: FloatArray) -> FloatArray:
    """Minus the mean logprob of each row's unmasked candidates."""
    real = top > MASKED
    surprisal: FloatArray = -(top * real).sum(axis=1) / np.maximum(real.sum(axis=1), 1)
    return surprisal


def _answer_positions(tokens: list[str]) -> list[int]:
    """The tokens that spell the last boxed answer."""
    span = last_boxed_span("".join(tokens))
    if span is None:
        return []
    lengths = np.array([len(token) for token in tokens])
    starts = lengths.cumsum() - lengths
    # A character's first bytes may be spelt as nothing, and belong to what follows them.
    is_inside = (starts + np.maximum(lengths, 1) > span[0]) & (starts < span[1])
    return [int(at) for at in np.flatnonzero(is_inside)]


def _compact(values: FloatArray) -> list[float]:
    rounded: list[float] = values.round(6).tolist()
    return rounded
