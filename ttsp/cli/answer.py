"""Running a stored run to its end, and presenting it: what ask, resume and demo share."""

import argparse
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from ..answers.options import spell_out
from ..errors import EndpointError, TTSPError
from ..lookups import answered, can_go_on
from ..method.gate import gated_so_far
from ..method.vote import weighted_vote, winner, winners_share
from ..records import RunResult, Trace
from ..results.presenter import (
    EARLY_STOPS,
    FIELDS_TITLE,
    describe_doubts,
    describe_entry,
    describe_fields,
    describe_first_look,
    describe_search,
    describe_verdict,
    evidence_of,
    evidence_title,
    headline,
    label_of,
    leading_votes,
)
from ..results.verdict import needs_review
from ..serving.engines.local import engine_for
from ..settings import OF_A_CALL, RunSettings, Settings
from .live import live_progress
from .outputs import write_outputs
from .terminal import show, show_json, tell

if TYPE_CHECKING:
    from ..runs.result import Result

BAR_WIDTH = 20
CONTINUE = "The run is saved. Continue it with: ttsp resume {}"


def finish(
    run_id: str, settings: Settings, arguments: argparse.Namespace, rounds: int | None = None
) -> int:
    from ..runs.manifest import require_manifest, settings_to_resume, with_rounds
    from ..runs.stores import open_store

    manifest = with_rounds(require_manifest(open_store(settings), run_id), rounds)
    tell(f"Run {run_id}", "dim")
    kept = RunSettings.model_validate(manifest["settings"]).stored()
    given = {name: value for name, value in settings.stored().items() if name in arguments}
    if ignored := [name for name in given if kept[name] != given[name] and name not in OF_A_CALL]:
        tell(f"The run keeps the {', '.join(ignored)} that it started with.", "yellow")
    try:
        if manifest["finished"]:
            result = _resumer()(run_id, settings)
        else:
            with engine_for(settings_to_resume(manifest, settings), _resumer) as connected:
                earlier = _traces_so_far(run_id, connected)
                with live_progress(connected, manifest["options"], earlier) as on_event:
                    result = _resumer()(run_id, connected, rounds=rounds, on_event=on_event)
    except (EndpointError, KeyboardInterrupt):
        _tell_leader(run_id, settings.restored(kept), manifest["options"])
        tell(CONTINUE.format(run_id))
        raise
    present(result.to_dict(), arguments.json)
    if can_go_on(result.to_dict()):
        tell(CONTINUE.format(run_id))
    write_outputs(run_id, settings, arguments.report, arguments.annotate)
    return 1 if result.answer is None else 0


def _tell_leader(run_id: str, settings: Settings, options: list[str]) -> None:
    if "langgraph" not in sys.modules:  # Then nothing has been sampled, and Ctrl-C should be quick.
        return
    traces = _traces_so_far(run_id, settings)
    if votes := weighted_vote(traces, settings.vote_temperature):
        share, voters = winners_share(votes), len(answered(traces))
        tell(f"Leading so far, with {share:.0%} of the vote after {voters} of the traces:")
        tell(spell_out(winner(votes) or "", options), "bold")


def _traces_so_far(run_id: str, settings: Settings) -> list[Trace]:
    from ..concurrency import run_blocking
    from ..runs.checkpoints import read_run

    with suppress(TTSPError):
        result, _ = run_blocking(read_run(run_id, settings))
        return gated_so_far(result["traces"], settings.restored(result["settings"]))
    return []


def _resumer() -> Callable[..., "Result"]:
    """Importing LangGraph takes seconds, which an engine can spend loading."""
    from ..runs.asking import resume

    return resume


def _show_vote(result: RunResult) -> None:
    for answer, share in leading_votes(result):
        bar = "#" * round(share * BAR_WIDTH)
        show(f"{share:4.0%} {bar:<{BAR_WIDTH}} {label_of(answer, result)}")
    for doubt in describe_doubts(result):
        show(doubt)
    if evidence := evidence_of(result):
        show(f"\n{evidence_title(result)}")
        for entry in evidence:
            show(f"  {describe_entry(entry)}")


def present(result: RunResult, as_json: bool) -> None:
    for warning in result["warnings"]:
        tell(f"Warning: {warning}", "yellow")
    if as_json:
        show_json(result)
        return
    show(headline(result), "bold")
    show()
    show(describe_verdict(result), "yellow" if needs_review(result) else "")
    if "answer_schema" in result and result.get("fields"):
        show("\n".join([FIELDS_TITLE, *describe_fields(result)]))
    else:
        _show_vote(result)
    if pages := describe_first_look(result):
        show(f"\n{pages}")
    if search := describe_search(result):
        show(f"\n{search}")
    if why := EARLY_STOPS.get(result["stop_reason"] or ""):
        show(f"\nStopped after round {result['traces'][-1]['round']}: {why}.")
    usage = result["usage"]
    show(
        f"\n{usage['completion_tokens']:,} tokens generated "
        f"({usage['audit_completion_tokens']:,} in audits), {usage['prompt_tokens']:,} read"
        + (f", in {result['seconds']:,.1f} s" if "seconds" in result else ""),
        "dim",
    )
