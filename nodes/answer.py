"""Close a trace: read off its answer, or record why it has none."""

import asyncio

from ..method.answers.base import Asked
from ..method.answers.forms import read_reply
from ..method.answers.statements import with_marked_answer
from ..method.fields.validity import read_fields
from ..method.pools import trace_id
from ..method.records import Reading, Run, Trace, Turn, crops_of
from ..serving.backbones import is_small, vision_of
from ..tools.geometry import frames_of
from .resources import Resources
from .state import Fault, TraceState, Update


async def answer(state: TraceState, resources: Resources) -> Update:
    """a(τ), from the last turn only."""
    run, turns, fault = state["run"], state.get("turns", []), state.get("fault")
    found = None
    if fault is None and "answer_schema" in run:
        found, complaint = await asyncio.to_thread(
            read_fields, turns[-1]["text"], run["answer_schema"]
        )
        if complaint:
            fault = Fault(status="no_answer", reason=f"Its answer breaks the schema. {complaint}")
    elif fault is None:
        found = _read(run, turns)
    if found is None and fault is None:
        wanted = "one of the options" if run["options"] else "an answer"
        fault = Fault(status="no_answer", reason=f"It ended without naming {wanted}.")
    trace: Trace = {
        "id": trace_id(state["round"], state["slot"]),
        "round": state["round"],
        "pool": state["pool"],
        "status": fault["status"] if fault else "answered",
        "reason": fault["reason"] if fault else None,
        **(found or Reading(answer=None)),
        "score": None,
        "retained": False,
        "boxes": [crop["box"] for crop in crops_of(turns)],
        "turns": turns,
    }
    if run["format_version"] == 1:
        trace.pop("vote_key", None)
    return {"traces": {trace["id"]: trace}}


def _read(run: Run, turns: list[Turn]) -> Reading | None:
    asked = Asked(
        question=run["question"],
        options=run["options"],
        form=run.get("asks_for", "short"),
        is_binding=run["settings"].get("answer_as") != "auto",
        vision=vision_of(run),
        pictures=run["images"],
        frames=frames_of(run["images"], crops_of(turns)),
    )
    reply = turns[-1]["text"]
    return read_reply(with_marked_answer(reply) if is_small(run) else reply, asked)
