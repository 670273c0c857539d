"""Self-Refine, adapted to images: K chains of N traces, each revised after a criticism.

The critic sees the image, and a revision may zoom again. Each chain's last answer has one vote.
"""

from ...concurrency import together
from ...nodes.resources import Resources
from ...prompts.render import render
from ...records import RunResult, Trace
from ..data.example import Example
from .revising import Reviser


async def sample(example: Example, resources: Resources) -> RunResult:
    reviser, settings = await Reviser.start(example, resources), resources.settings

    async def chain(slot: int) -> Trace:
        standing = latest = await reviser.attempt(1, slot, "")
        for step in range(2, settings.rounds + 1):
            criticism = await reviser.advise(
                [latest], lambda d: render("critique", run=reviser.run, attempt=d[0]), slot
            )
            advice = render("revise", attempt=reviser.summary(latest), criticism=criticism)
            latest = await reviser.attempt(step, slot, advice)
            standing = standing if latest["answer"] is None else latest
        return standing

    return reviser.result(await together(map(chain, range(settings.width))))
