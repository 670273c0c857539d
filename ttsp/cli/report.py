"""`ttsp report`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..media.files import read_json, write_whole
from ..settings import Settings
from .flags import STORE, add_settings, read_settings
from .outputs import add_annotate, page_file, save_picture, write_outputs
from .parser import CommandParser
from .terminal import show

if TYPE_CHECKING:
    from ..runs.threads import Thread


def configure(parser: CommandParser) -> None:
    targets = "A stored run, a LangGraph thread's id or link, a result's JSON, or an evaluation."
    parser.add_argument("target", metavar="ID|URL|FILE|DIR", help=targets)
    where = "[ttsp-ID.html, or DIR/report.html]"
    parser.add_argument("--out", type=page_file, metavar="FILE.html", help=where)
    add_annotate(parser)
    add_settings(parser, STORE)


def run(arguments: argparse.Namespace) -> int:
    from ..evaluation.results.log import log_files
    from ..evaluation.results.page import report_evaluation
    from ..runs.stores.base import check_run_id, is_run_id
    from ..runs.threads import names_a_thread, read_thread

    settings, folder = read_settings(arguments), Path(arguments.target)
    if log_files(folder):
        if arguments.annotate:
            raise InputError("--annotate draws one run, not an evaluation.")
        page = arguments.out or folder / "report.html"
        report_evaluation(folder, page, settings)
    elif folder.is_file():
        page = arguments.out or folder.with_suffix(".html")
        _report_file(folder, page, arguments.annotate, settings)
    elif names_a_thread(arguments.target, settings):
        thread = read_thread(arguments.target)
        name = thread.id if thread.results[1:] else check_run_id(thread.results[0]["run_id"])
        page = arguments.out or Path(f"ttsp-{name}.html")
        _report_thread(thread, page, arguments.annotate, settings)
    elif is_run_id(arguments.target):
        page = arguments.out or Path(f"ttsp-{arguments.target}.html")
        write_outputs(arguments.target, settings, page, arguments.annotate)
    else:
        raise InputError(f"{arguments.target} is neither a run's id, a file nor an evaluation.")
    show(page)
    return 0


def _report_file(file: Path, page: Path, picture: Path | None, settings: Settings) -> None:
    from ..runs.result import Result
    from ..runs.threads import results_in

    data = read_json(file)
    result = Result.from_dict(next(iter(results_in(data)), data), settings)
    result.report(page)
    if picture:
        save_picture(result.annotated(), picture)


def _report_thread(thread: "Thread", page: Path, picture: Path | None, settings: Settings) -> None:
    """One run gets its own page, and several get an index."""
    from ..report.page import link_beside, thread_page
    from ..report.run_page import run_page
    from ..results.annotate import annotate

    images, first = thread.images(settings), thread.results[0]
    if picture:
        save_picture(annotate(first, images), picture)
    if len(thread.results) == 1:
        write_whole(page, run_page(first, images).encode())
        return
    pages = {link_beside(page, "runs", str(one["run_id"])): one for one in thread.results}
    for link, result in pages.items():
        write_whole(page.parent / link, run_page(result, images).encode())
        images.release(result["images"])
    write_whole(page, thread_page(thread.id, pages, thread.waiting).encode())
