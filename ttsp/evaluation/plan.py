"""What an evaluation compares: methods, at each point of a sweep, and the samplings they share."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from ..errors import InputError, describe_invalid
from ..settings import MAX_ROUNDS, RunSettings
from .methods import METHODS, Method, ttsp

DEFAULT_METHODS = ("ttsp", "sc", "base")
SWEEPABLE = ("width", "rounds", "fresh_ratio", "gate_ratio", "signal")
SYMBOLS = {"k": "width", "n": "rounds", "alpha": "fresh_ratio", "rho": "gate_ratio"}


@dataclass(frozen=True)
class Arm:
    """One method at one point of a sweep: a line of the summary."""

    name: str
    swept: str = ""
    value: Any = None

    @property
    def method(self) -> Method:
        return METHODS[self.name]

    @property
    def variant(self) -> str:
        return f"{self.swept}={self.value}" if self.swept else ""

    @property
    def change(self) -> dict[str, Any]:
        return {self.swept: self.value} if self.swept else {}

    def settings(self, base: RunSettings) -> RunSettings:
        return base.changed(**self.change | self.method.sampler.fixes)

    def sampling(self, base: RunSettings) -> str:
        """The name of the traces that it votes on. Arms that can share traces get the same one."""
        sampler = self.method.sampler
        same = (
            not self.swept
            or self.swept in sampler.ignores
            or getattr(base, self.swept) == self.value
        )
        return sampler.name if same else f"{sampler.name} {self.variant}"

    def by_depth(self, base: RunSettings) -> dict[int, str]:
        """The samplings that differ from its own only in their rounds, by that number."""
        sampler, own = self.method.sampler, self.sampling(base)
        # An adaptive run may stop because few rounds are left, so its first rounds are its own.
        is_swept_otherwise = self.swept != "rounds" and own != sampler.name
        if sampler.sample is not ttsp.sample or self.settings(base).adaptive or is_swept_otherwise:
            return {self.settings(base).rounds: own}
        return {n: Arm(self.name, "rounds", n).sampling(base) for n in range(1, MAX_ROUNDS + 1)}

    def samplings(self, base: RunSettings, rounds: int | None = None) -> list[str]:
        """Those that hold its first `rounds`: one of just that depth, and then deeper ones."""
        wanted = rounds or self.settings(base).rounds
        depths = self.by_depth(base)
        return [name for depth, name in depths.items() if depth >= wanted or len(depths) == 1]


def plan_arms(
    methods: Sequence[str], sweeps: Sequence[str], base: RunSettings, given: Collection[str] = ()
) -> list[Arm]:
    """Each sweep varies one setting and leaves the others as they are.

    Where the user has `given` more than a model, the paper's method joins the comparison.
    """
    names = list(METHODS if "all" in methods else methods or DEFAULT_METHODS)
    if set(given) - {"model"}:
        names.insert(1, "ttsp-paper")
    elif "all" in methods:
        names.remove("ttsp-paper")
    if unknown := [name for name in names if name not in METHODS]:
        raise InputError(f"There is no method {unknown[0]}. Choose all, {', '.join(METHODS)}.")
    points = [point for sweep in sweeps for point in _points(sweep, base)] or [("", None)]
    return list(dict.fromkeys(Arm(name, *point) for point in points for name in names))


def _points(sweep: str, base: RunSettings) -> list[tuple[str, Any]]:
    written, _, values = sweep.partition("=")
    name = SYMBOLS.get(written.lower(), written.replace("-", "_"))
    if name not in SWEEPABLE or not values:
        raise InputError(f"A sweep looks like width=4,8,16, and varies {', '.join(SWEEPABLE)}.")
    try:
        return [(name, getattr(base.changed(**{name: v.strip()}), name)) for v in values.split(",")]
    except ValidationError as error:
        raise InputError(f"The sweep {sweep} is invalid. {describe_invalid(error)}") from None
