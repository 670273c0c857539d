"""`ttsp runs`."""

import argparse
from datetime import datetime

from .flags import STORE, add_settings, read_settings
from .terminal import show, show_json, tell


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--delete", nargs="+", metavar="ID", help="Delete runs and their images.")
    parser.add_argument("--json", action="store_true", help="Print the list as JSON.")
    add_settings(parser, STORE)


def run(arguments: argparse.Namespace) -> int:
    settings = read_settings(arguments)

    from ..runs.listing import delete_run, list_runs

    if arguments.delete:
        for run_id in arguments.delete:
            delete_run(run_id, settings)
            tell(f"Deleted {run_id}")
        return 0
    runs = list_runs(settings)
    if arguments.json:
        show_json(runs)
        return 0
    if not runs:
        tell("No runs are stored.")
    width = max((len(info["run_id"]) for info in runs), default=0)
    for info in runs:
        created = info["created"] and datetime.fromisoformat(info["created"]).astimezone()
        when = f"{created:%Y-%m-%d %H:%M}" if created else ""
        question, answer = (
            " ".join((text or "").split()) for text in (info["question"], info["answer"])
        )
        outcome = f"  -> {answer[:30]}" if answer else ""
        show(f"{info['run_id']:<{width}}  {when:16}  {info['status']:10}  {question[:60]}{outcome}")
    return 0
