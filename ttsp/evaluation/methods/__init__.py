"""The methods that can be compared: each is a way to sample traces and a way to vote on them."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any

from ...nodes.resources import Resources
from ...records import RunResult
from ...settings import RunSettings
from ..data.example import Example
from . import revising, rtwi, self_refine, trt, ttsp, votes

VERDICT = frozenset({"abstain_below", "min_confidence"})
SCORING = VERDICT | {"vote_temperature", "gate_ratio", "critical_tokens", "signal"}
LEDGER = frozenset({"fresh_ratio", "audit_traces", "max_confirmed", "max_conflicts"})


@dataclass(frozen=True)
class Sampler:
    name: str
    sample: Callable[[Example, Resources], Awaitable[RunResult]]
    ignores: frozenset[str]
    """The settings that have no effect on its traces, and so can be changed afterwards."""
    fixes: dict[str, Any] = field(default_factory=dict)
    is_the_papers: bool = False
    """It uses the user's model, but not their prompts, tools, signal or auditor."""


@dataclass(frozen=True)
class Method:
    sampler: Sampler
    vote: Callable[[RunResult, RunSettings], dict[str, float]]
    gated: bool = False
    traces_used: int | None = None
    needs_logprobs: bool = False


_WEIGHTS = VERDICT | {"vote_temperature"}
FULL = Sampler("ttsp", ttsp.sample, _WEIGHTS)
UNGATED = Sampler("ungated", ttsp.sample, _WEIGHTS | {"gate_ratio"}, {"gate_ratio": 0})
POOL = Sampler(
    "pool",
    ttsp.sample,
    SCORING | LEDGER,
    {"use_ledger": False, "adaptive": False, "token_detail": True, "aim": "model"},
)

METHODS = {
    "ttsp": Method(FULL, ttsp.vote, gated=True),
    "ttsp-paper": Method(
        Sampler("paper", ttsp.sample, _WEIGHTS, {"may_decline": False}, is_the_papers=True),
        ttsp.vote,
        gated=True,
    ),
    "ttsp-no-gate": Method(UNGATED, ttsp.vote, gated=True),
    "ttsp-no-ledger": Method(POOL, ttsp.vote, gated=True),
    "ttsp-no-weights": Method(FULL, ttsp.vote_unweighted, gated=True),
    "base": Method(POOL, votes.base, traces_used=1),
    "sc": Method(POOL, votes.self_consistency),
    "cisc": Method(POOL, votes.cisc, needs_logprobs=True),
    "self-certainty": Method(POOL, votes.self_certainty, needs_logprobs=True),
    "deepconf": Method(POOL, votes.deepconf, needs_logprobs=True),
    "rtwi": Method(POOL, rtwi.vote, needs_logprobs=True),
    "self-refine": Method(
        Sampler("self-refine", self_refine.sample, SCORING | LEDGER), revising.vote
    ),
    "trt": Method(Sampler("trt", trt.sample, SCORING | LEDGER), revising.vote),
}
