"""Running a stored run to its end, and presenting it: what ask, resume and demo share."""

import argparse
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from PIL import Image

from ..method.errors import EndpointError, InputError
from ..method.records import RunResult
from ..method.result import EARLY_STOPS, confirmed_evidence, describe_entry, headline, spell_out
from ..method.settings import Settings
from .terminal import show, show_json, tell

BAR_WIDTH = 20


def add_outputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="Print the whole result as JSON.")
    parser.add_argument("--report", type=page_file, metavar="FILE.html", help="Write a report.")
    add_annotate(parser)


def add_annotate(parser: argparse.ArgumentParser) -> None:
    summary = "Save the image with the confirmed evidence outlined."
    parser.add_argument("--annotate", type=_picture_file, metavar="FILE.png", help=summary)


def page_file(text: str) -> Path:
    return _output_file(text, ".html", ".htm")


def _picture_file(text: str) -> Path:
    return _output_file(text, ".png", ".jpg", ".jpeg", ".webp")


def _output_file(text: str, *endings: str) -> Path:
    """Checked before the run, so that no tokens are spent on output that cannot be written."""
    path = Path(text)
    if path.is_dir() or any(folder.is_file() for folder in path.parents):
        raise argparse.ArgumentTypeError(f"{text!r} cannot be written as a file")
    if path.suffix.lower() not in endings:
        raise argparse.ArgumentTypeError(f"{text!r} must end in {', '.join(endings)}")
    return path


@contextmanager
def with_endpoint(settings: Settings) -> Iterator[Settings]:
    """The settings as they are, or pointing at a vLLM that runs for the length of the block."""
    from ..serving.faults import NO_ENDPOINT
    from ..serving.launcher import DEFAULT_MODEL, has_vllm, temporary_server

    if settings.base_url:
        yield settings
        return
    if not has_vllm():
        raise InputError(NO_ENDPOINT)
    log = settings.home / "vllm.log"
    tell(
        f"No endpoint is set, so starting vLLM with {settings.model or DEFAULT_MODEL} (log: {log})."
        "\nIt stops with this command. To keep one running, use `ttsp serve`."
    )
    with temporary_server(settings, log) as base_url:
        yield settings.changed(base_url=base_url, model=None)


def finish(run_id: str, settings: Settings, arguments: argparse.Namespace) -> int:
    from ..graph.durable import resume, settings_to_resume
    from ..graph.runs import require_manifest
    from ..graph.shelf import open_shelf
    from .progress import live_progress

    manifest = require_manifest(open_shelf(settings), run_id)
    tell(f"Run {run_id}", "dim")
    given = {name: value for name, value in settings.stored().items() if name in arguments}
    if ignored := [
        name for name, value in given.items() if manifest["settings"].get(name) != value
    ]:
        tell(f"The run keeps the {', '.join(ignored)} that it started with.", "yellow")
    try:
        if manifest["finished"]:
            result = resume(run_id, settings)
        else:
            with (
                with_endpoint(settings_to_resume(manifest, settings)) as connected,
                live_progress(connected.rounds, connected.width) as on_event,
            ):
                result = resume(run_id, connected, on_event=on_event)
    except (EndpointError, KeyboardInterrupt):
        tell(f"The run is saved. Continue it with: ttsp resume {run_id}")
        raise
    present(result.to_dict(), arguments.json)
    write_outputs(run_id, settings, arguments.report, arguments.annotate)
    return 1 if result.answer is None else 0


def present(result: RunResult, as_json: bool) -> None:
    for warning in result["warnings"]:
        tell(f"Warning: {warning}", "yellow")
    if as_json:
        show_json(result)
        return
    show(headline(result), "bold")
    show()
    for answer, share in result["votes"].items():
        bar = "#" * round(share * BAR_WIDTH)
        show(f"{share:4.0%} {bar:<{BAR_WIDTH}} {spell_out(answer, result['options'])}")
    if evidence := confirmed_evidence(result):
        show("\nConfirmed evidence")
        for entry in evidence:
            show(f"  {describe_entry(entry)}")
    if why := EARLY_STOPS.get(result["stop_reason"] or ""):
        show(f"\nStopped after round {result['traces'][-1]['round']}: {why}.")
    usage = result["usage"]
    show(
        f"\n{usage['completion_tokens']:,} tokens generated "
        f"({usage['audit_completion_tokens']:,} in audits), {usage['prompt_tokens']:,} read",
        "dim",
    )


def write_outputs(
    run_id: str, settings: Settings, report: Path | None, picture: Path | None
) -> None:
    if not report and not picture:
        return
    from ..graph.runs import read_run
    from ..report.run_page import run_page
    from ..serving.loop import run_blocking
    from ..tools.annotate import annotate
    from ..tools.files import write_whole

    result, images = run_blocking(read_run(run_id, settings))
    if report:
        write_whole(report, run_page(result, images).encode())
        tell(f"Report: {report}")
    if picture:
        buffer = io.BytesIO()
        annotate(result, images).save(buffer, Image.registered_extensions()[picture.suffix.lower()])
        write_whole(picture, buffer.getvalue())
        tell(f"Picture: {picture}")
