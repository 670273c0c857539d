"""`ttsp report`."""

import argparse
import hashlib
import json
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..settings import Settings
from .flags import STORE, add_settings, read_settings
from .outputs import add_annotate, page_file, save_picture, write_outputs
from .parser import CommandParser
from .terminal import show


def configure(parser: CommandParser) -> None:
    targets = "A stored run, a LangGraph thread's id or link, a result's JSON, or an evaluation."
    parser.add_argument("target", metavar="ID|URL|FILE|DIR", help=targets)
    where = "[ttsp-ID.html, or DIR/report.html]"
    parser.add_argument("--out", type=page_file, metavar="FILE.html", help=where)
    add_annotate(parser)
    add_settings(parser, STORE)


def run(arguments: argparse.Namespace) -> int:
    from ..evaluation.results.log import log_files
    from ..runs.stores import open_store
    from ..runs.stores.base import check_run_id, is_run_id
    from ..runs.threads import THREAD_ID, result_of_thread

    settings, folder = read_settings(arguments), Path(arguments.target)
    if log_files(folder):
        if arguments.annotate:
            raise InputError("--annotate draws one run, not an evaluation.")
        page = arguments.out or folder / "report.html"
        _report_evaluation(folder, page, settings)
    elif folder.is_file():
        page = arguments.out or folder.with_suffix(".html")
        _report_result(_result_in_file(folder), page, arguments.annotate, settings)
    elif "://" in arguments.target or (
        THREAD_ID.fullmatch(arguments.target)
        and arguments.target not in open_store(settings).run_ids()
    ):
        result = result_of_thread(arguments.target)
        page = arguments.out or Path(f"ttsp-{check_run_id(result['run_id'])}.html")
        _report_result(result, page, arguments.annotate, settings)
    elif is_run_id(arguments.target):
        page = arguments.out or Path(f"ttsp-{arguments.target}.html")
        write_outputs(arguments.target, settings, page, arguments.annotate)
    else:
        raise InputError(f"{arguments.target} is neither a run's id, a file nor an evaluation.")
    show(page)
    return 0


def _result_in_file(file: Path) -> Any:
    from ..runs.threads import result_in

    try:
        data = json.loads(file.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{file} cannot be read as JSON: {error}.") from None
    return result_in(data) or data


def _report_result(data: Any, page: Path, picture: Path | None, settings: Settings) -> None:
    from ..runs.result import Result

    result = Result.from_dict(data, settings)
    result.report(page)
    if picture:
        save_picture(result.annotated(), picture)


def _report_evaluation(folder: Path, page: Path, settings: Settings) -> None:
    from ..evaluation.results.log import read_logs
    from ..evaluation.results.summary import disagreements, featured_result, judge_log, summarise
    from ..evaluation.results.tables import caption, summary_tables
    from ..media.files import Folder, write_whole
    from ..media.images.store import ImageStore
    from ..report.evaluation_page import Disagreement, evaluation_page
    from ..report.run_page import run_page

    judged = judge_log(read_logs(folder))
    summary, pairs = summarise(judged), disagreements(judged)
    images, cases = ImageStore(Folder(folder / "images"), settings), []
    for ours, theirs in pairs or []:
        example = ours.example
        # An id is a user's text, which is not fit to be a file's name.
        name = hashlib.sha256(example["id"].encode()).hexdigest()[:12]
        link = f"{page.stem}-questions/{name}.html"
        own_page = run_page(featured_result(judged, example["id"]), images)
        write_whole(page.parent / link, own_page.encode())
        answers = [(outcome.answer, outcome.correct) for outcome in (ours, theirs)]
        cases.append(
            Disagreement(example["id"], example["question"], example["truth"], answers, link)
        )
    listed = None if pairs is None else cases
    variant = judged.featured.variant if judged.featured else ""
    html = evaluation_page(
        summary, caption(summary), summary_tables(summary), variant, judged.trace_scores, listed
    )
    write_whole(page, html.encode())
