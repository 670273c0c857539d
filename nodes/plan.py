"""Fan-out: send out a round's K traces."""

from typing import Literal, cast

from langgraph.types import Command, Send

from ..method.pools import assign_pools, trace_id
from ..method.schedule import choose_step
from ..results.presenter import STOPS
from ..text import counted
from .resources import Resources
from .starts import starts_of
from .state import RunState, TraceJob, current_ledger, tokens_spent, ungated_traces
from .tasks import task_of


async def plan(
    state: RunState, resources: Resources
) -> Command[Literal["sample", "search", "gate", "readout"]]:
    """⌈αK⌉ fresh traces, and guided ones that read the ledger. Each is one `Send`."""
    run, number, settings = state["run"], state["round"] + 1, resources.settings
    task, starts = task_of(run, settings), starts_of(state, settings)
    limit = resources.limit_reached

    latest = number if ungated_traces(state) else number - 1
    stop = state["stop_reason"] or choose_step(starts.progress(latest, limit), task, settings).stop
    if stop or number > settings.rounds:  # The ledger has settled the vote, or a limit has come.
        activity = f"No more traces: {STOPS[stop or 'budget']}."
        return Command(update={"activity": activity, "stop_reason": stop}, goto="readout")
    if looks := starts.looks_first():
        activity = f"The search asks the model {counted(len(looks), 'question')}."
        return Command(update={"activity": activity}, goto=[Send("search", one) for one in looks])

    pools = assign_pools(number, settings, has_prior=bool(state["ledgers"]))
    ledger = task.guidance(current_ledger(state))
    beginnings, spent, jobs = starts.of(number), tokens_spent(state), []
    for slot in choose_step(starts.progress(number, None), task, settings).wave:
        guidance = ledger if pools[slot] == "guided" else ""
        job = TraceJob(
            run=run, round=number, spent=spent, slot=slot, pool=pools[slot], guidance=guidance
        )
        job |= cast(TraceJob, beginnings[slot])
        if cut_short := state["traces"].get(trace_id(number, slot)):
            job["turns"] = cut_short["turns"]
        jobs.append(job)
    if not jobs:  # An edit has left the round whole, but not yet gated.
        return Command(goto="gate")
    guided = sum(job["pool"] == "guided" for job in jobs)
    activity = f"Round {number} samples {len(jobs) - guided} fresh and {guided} guided traces."
    return Command(update={"activity": activity}, goto=[Send("sample", job) for job in jobs])
