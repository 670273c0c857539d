"""Close a trace: read off its answer, or record why it has none."""

import asyncio
from typing import cast

from ..answers.intent import intent_of
from ..answers.options import LETTERS
from ..answers.short import keyed
from ..lookups import crops_of
from ..method.pools import trace_id
from ..records import Reading, Run, Trace
from .resources import Resources
from .state import TraceFault, TraceState, Update, as_shown, unpacked
from .tasks import task_of


async def answer(state: TraceState, resources: Resources) -> Update:
    """a(τ), from the last turn only."""
    run, turns, fault = as_shown(state), state.get("turns", []), state.get("fault")
    reading = None
    if fault is None:
        reading, why_not = await asyncio.to_thread(
            task_of(run, resources.settings).read, list(map(unpacked, turns))
        )
        fault = None if reading else TraceFault(status="no_answer", reason=why_not)
    if reading and "rotation" in state:
        reading |= _in_the_users_order(reading["answer"] or "", state["rotation"], run)
    trace: Trace = {
        "id": trace_id(state["round"], state["slot"]),
        "round": state["round"],
        "pool": state["pool"],
        "status": fault["status"] if fault else "answered",
        "reason": fault["reason"] if fault else None,
        "answer": None,
        "score": None,
        "retained": False,
        "boxes": [crop["box"] for crop in crops_of(turns)],
        "turns": turns,
    }
    trace |= cast(Trace, reading or {})
    if rotation := state.get("rotation"):
        trace["rotation"] = rotation
    if run["format_version"] == 1:
        trace.pop("vote_key", None)
    return {"traces": {trace["id"]: trace}}


def _in_the_users_order(answer: str, rotation: int, run: Run) -> Reading:
    places = [(LETTERS.index(one) + rotation) % len(run["options"]) for one in answer.split(", ")]
    intent = intent_of(run)
    return keyed(
        ", ".join(LETTERS[at] for at in (places if "order" in intent else sorted(places))), intent
    )
