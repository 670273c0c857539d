"""TRT, adapted to images: N rounds of K traces that generate, select and reflect.

A round's plurality is selected. A reflection that sees the image says why each other answer is
set aside, and the next round reads the selected trace and all such reasons so far.
"""

from ...concurrency import together
from ...method.vote import count
from ...nodes.resources import Resources
from ...prompts.render import render
from ...records import RunResult, Trace
from ..data.example import Example
from .revising import Reviser


def select(traces: list[Trace]) -> list[Trace]:
    """One trace for each distinct answer, the commonest answer's first."""
    return [c.backers[0] for c in count((t, 1.0) for t in traces).candidates if c.backers]


async def sample(example: Example, resources: Resources) -> RunResult:
    reviser, settings = await Reviser.start(example, resources), resources.settings
    best: list[Trace] = []
    lessons: list[dict[str, object]] = []
    for step in range(1, settings.rounds + 1):
        advice = render("lessons", best=reviser.summary(best[0]), lessons=lessons) if best else ""
        ranked = select(
            await together(reviser.attempt(step, k, advice) for k in range(settings.width))
        )
        best = ranked[:1] or best
        if len(ranked) > 1 and step < settings.rounds:
            reasons = await reviser.advise(
                ranked, lambda d: render("reflect", run=reviser.run, chosen=d[0], rejected=d[1:]), 0
            )
            lessons.append({"answers": [trace["answer"] for trace in ranked[1:]], "why": reasons})
    return reviser.result(best)
