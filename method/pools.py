"""How a round is divided between the pools, and the seed of each request."""

import hashlib
import math
import secrets
from fractions import Fraction

from ..records import Pool, Run
from ..settings import MAX_TURNS, MAX_WIDTH, RunSettings


def exact(ratio: float) -> Fraction:
    """The ratio that was meant: in floats, ⌈(1 − 0.7) × 10⌉ is 4."""
    return Fraction(ratio).limit_denominator(10**9)


def assign_pools(round_number: int, settings: RunSettings, has_prior: bool = False) -> list[Pool]:
    """⌈αK⌉ traces are fresh, and the rest guided. Without a prior ledger, round 1 is all fresh."""
    has_ledger = (round_number > 1 or has_prior) and settings.use_ledger
    fresh = math.ceil(exact(settings.fresh_ratio) * settings.width) if has_ledger else None
    return [
        "fresh" if fresh is None or slot < fresh else "guided" for slot in range(settings.width)
    ]


def trace_id(round_number: int, slot: int) -> str:
    return f"r{round_number}t{slot + 1}"


def request_seed(run: Run, round_number: int, slot: int, turn: int) -> int:
    """Distinct within a run, and unrelated between questions that share the run's seed.

    A call about traces, such as an audit, takes the turn MAX_TURNS, which no trace reaches.
    """
    identity = [run["settings"]["seed"], run["question"], *(i["digest"] for i in run["images"])]
    base = int.from_bytes(hashlib.sha256(ascii(identity).encode()).digest()[:4])
    return (base + (round_number * MAX_WIDTH + slot) * (MAX_TURNS + 1) + turn) % 2**31


def new_run_id() -> str:
    return secrets.token_hex(6)
