"""Changing a run that has begun: new settings, or a person's edit of its state.

Each change either applies, or is refused by name.
"""

import logging
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ..errors import InputError, describe_invalid
from ..nodes.review import with_edits
from ..nodes.state import RunState, Update, merge_traces, traces_in_order
from ..records import Caveat, Ledger, Look, Run, StopReason, Trace
from ..results.caveats import caveat
from ..results.corrections import blank_ledger
from ..results.decisions import decision_in
from ..results.presenter import EARLY_STOPS
from ..settings import OF_A_CALL, RunSettings

# The first views and the scores so far depend on these.
FIXED = {
    *("preset", "backbone", "aim", "answer_as", "pages", "context_tokens", "view_tokens"),
    *("signal", "top_logprobs", "critical_tokens", "token_detail"),
}
AT_ANY_TIME = {
    *("rounds", "adaptive", "stop_confidence", "vote_temperature", "abstain_below"),
    *("review", "review_answer", "min_confidence"),
}
"""Any other setting applies to the traces that are still to come."""

_SHAPES: dict[str, Any] = {
    "round": int,
    "stop_reason": StopReason | None,
    "warnings": list[Caveat | str],
    "looks": list[Look],
    "ledgers": list[dict[str, Any]],
    "traces": dict[str, dict[str, Any]],
    "run": dict[str, Any],
}
_OTHER_SHAPES: dict[str, Any] = {
    "seconds": float,
    "result": dict[str, Any] | None,
    "answer": str | None,
}
STEERING = _SHAPES.keys()
"""The keys on which the rest of the run depends."""


def new_choices(run: Run, chosen: dict[str, Any]) -> dict[str, Any]:
    """Where a caller's `context=` differs both from the run, and from what it last gave."""
    now = RunSettings.model_validate(run["settings"]).stored()
    # A run of version 4 has no record of that, and its server may have lowered `view_tokens`.
    before = run.get("chosen", {"view_tokens": chosen.get("view_tokens")})
    return {
        name: value
        for name, value in chosen.items()
        if name not in OF_A_CALL and value not in (now[name], before.get(name, now[name]))
    }


def with_settings(state: RunState, changes: dict[str, Any]) -> Update:
    """The update that changes the run's settings. `state` may also be a trace's or a look's."""
    run, is_a_job = state["run"], "ledgers" not in state
    for name in changes:
        if name not in RunSettings.model_fields:
            raise InputError(f"`{name}` is no setting of a run.")
        if name in OF_A_CALL:
            raise InputError(f"`{name}` belongs to a call, and not to its run. Give it as context.")
        if name in FIXED:
            raise InputError(f"`{name}` cannot change once a run has begun. Ask the question anew.")
    try:
        settings = RunSettings.model_validate(run["settings"] | changes)
    except ValidationError as error:
        raise InputError(f"A setting is invalid. {describe_invalid(error)}") from None
    begun = max([state["round"], *(t["round"] for t in state.get("traces", {}).values())])
    if settings.rounds < begun:
        raise InputError(
            f"`rounds` cannot be {settings.rounds}, since round {begun} has begun. Go on from an "
            "earlier checkpoint."
        )
    stored = {name: settings.stored()[name] for name in changes}
    update: Update = {"run": {**run, "settings": run["settings"] | stored}}
    if is_a_job:
        return update
    if for_traces := sorted(changes.keys() - AT_ANY_TIME):
        if state["round"] >= settings.rounds or (state["stop_reason"] and "rounds" not in changes):
            raise InputError(
                f"`{for_traces[0]}` applies to traces that are still to come, and there are none. "
                "Raise `rounds` too, or go on from an earlier checkpoint."
            )
        listed = ", ".join(f"{name} is {stored[name]}" for name in for_traces)
        noted = caveat("settings_changed", round=state["round"] + 1, changes=listed)
        update["warnings"] = [*state["warnings"], noted]
    _say_if_more_rounds_are_idle(state, changes)
    return update | _reopened(state)


def _reopened(state: RunState) -> Update:
    """The result will be made anew. A person's decision stays."""
    return {"stop_reason": None, "answer": None, "result": None, "decision": decision_in(state)}


def _say_if_more_rounds_are_idle(state: RunState, changes: dict[str, Any]) -> None:
    stop = state["stop_reason"]
    if changes.keys() == {"rounds"} and stop in ("settled", "exhausted"):
        advice = " To spend them all, ask with --no-adaptive." if stop == "settled" else ""
        cause = f"The run stopped early because {EARLY_STOPS[stop]}"
        logging.getLogger("ttsp").warning(f"{cause}, so more rounds add nothing.{advice}")


def checked_edit(edit: Any, state: RunState, keys: list[str]) -> Update:
    """A person's edit as the graph can take it. It raises InputError with the key at fault."""
    if not isinstance(edit, dict):
        raise InputError("An edit of the state must be an object of its keys.")
    for key, value in edit.items():
        if key in RunSettings.model_fields:
            raise InputError(f"`{key}` is a setting. Give it as context, or edit `run.settings`.")
        if key not in keys:
            raise InputError(f"The state has no key `{key}`. It has {', '.join(keys)}.")
        if "run" in state:
            _check_shape(key, value, _SHAPES.get(key, _OTHER_SHAPES.get(key, Any)))
        is_a_persons = key == "decision" or (key in ("answer", "result") and decision_in(state))
        if is_a_persons and value != state.get(key):
            raise InputError(f"`{key}` is a person's decision. Resume with another to change it.")
    if "run" not in state or not STEERING & edit.keys():
        return edit
    update = _reopened(state) | {key: part for key, part in edit.items() if key != "decision"}
    if "run" in edit:
        update |= with_settings(state, _changed_settings(edit["run"], state["run"]))
    run = update.get("run", state["run"])
    sampled = max((trace["round"] for trace in state["traces"].values()), default=0)
    if not max(0, sampled - 1) <= update.get("round", sampled) <= sampled:
        raise InputError(
            f"`round` cannot be {update['round']}, since the last traces are of round {sampled}. "
            "Go on from another checkpoint."
        )
    if "traces" in edit:
        _check_traces(edit["traces"], state)
    if "ledgers" in edit:
        number = update.get("round", state["round"])
        edited = [_ledger(one, number, state, run) for one in edit["ledgers"]]
        if (rounds := [ledger["round"] for ledger in edited]) != sorted(set(rounds)):
            raise InputError("`ledgers` must have one for each round, in order.")
        update["ledgers"] = edited
    return update


def _check_shape(key: str, value: Any, shape: Any) -> None:
    try:
        TypeAdapter(shape).validate_python(value, strict=True)
    except ValidationError as error:
        raise InputError(f"`{key}` is invalid. {describe_invalid(error)}") from None


def _changed_settings(edited: dict[str, Any], run: Run) -> dict[str, Any]:
    for key, value in edited.items():
        if key != "settings" and value != run.get(key):
            raise InputError(f"`run.{key}` cannot change once a run has begun. Ask anew.")
    _check_shape("run.settings", settings := edited.get("settings", {}), dict[str, Any])
    known = RunSettings.model_validate(run["settings"]).stored()
    return {name: value for name, value in settings.items() if known.get(name, ...) != value}


def _check_traces(edited: dict[str, Any], state: RunState) -> None:
    for name, part in edited.items():
        merged = merge_traces(state["traces"], {name: part})[name]
        try:
            (trace,) = traces_in_order({"traces": {name: merged}})
        except Exception as error:  # Unpacking fails in many ways.
            raise InputError(f"`traces.{name}` is no whole trace ({error!r}).") from None
        _check_shape(f"traces.{name}", trace, Trace)
        if "answer" in part and part["answer"] != state["traces"].get(name, part)["answer"]:
            raise InputError(f"`traces.{name}.answer` is the model's. Set `retained` to drop it.")


def _ledger(edited: dict[str, Any], last_round: int, state: RunState, run: Run) -> Ledger:
    """As in a review, an entry needs only its `claims`."""
    number = edited.get("round", state["ledgers"][-1]["round"] if state["ledgers"] else last_round)
    if not isinstance(number, int) or not 0 <= number <= last_round:
        raise InputError(f"`ledgers` cannot have one of round {number!r} after round {last_round}.")
    known = next((one for one in state["ledgers"] if one["round"] == number), blank_ledger(number))
    ours = known.keys() - {"confirmed", "conflicts"}
    tiers = {key: part for key, part in edited.items() if key not in ours}
    try:
        return with_edits(known, tiers, run, RunSettings.model_validate(run["settings"]))
    except ValueError as error:
        raise InputError(f"`ledgers`, round {number}: {error}") from None
