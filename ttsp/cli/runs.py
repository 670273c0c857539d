"""`ttsp runs`."""

import argparse
from datetime import datetime
from pathlib import Path

from ..errors import InputError
from ..runs.pruning import delete_images, delete_views, unused_images, unused_views
from ..settings import Settings
from .flags import STORE, add_settings, read_settings
from .parser import CommandParser
from .terminal import show, show_json, tell


def configure(parser: CommandParser) -> None:
    summary = "Delete runs with their images, or the images of a graph's threads."
    parser.add_argument("--delete", nargs="+", metavar="ID", help=summary)
    parser.add_argument("--json", action="store_true", help="Print the list as JSON.")
    summary = "Show what deleting threads' images and kept views, if unused so long, would free."
    parser.add_argument("--prune-images", type=days, metavar="DAYS", help=summary)
    parser.add_argument("--yes", action="store_true", help="With --prune-images: delete them.")
    add_settings(parser, STORE)


def days(text: str) -> float:
    if not float(text) >= 0:
        raise argparse.ArgumentTypeError("it must be a number of days, from 0")
    return float(text)


def _prune(home: Path, age: float, confirmed: bool) -> None:
    images = unused_images(home, age)
    amount = f"{len(images)} image{'s' * (len(images) != 1)}, {sum(images.values()) / 1e6:,.1f} MB"
    views = unused_views(home, age)
    if views:
        kept = (
            f"{len(views)} kept view{'s' * (len(views) != 1)}, {sum(views.values()) / 1e6:,.1f} MB"
        )
        show(f"{'Deleted' if confirmed else 'Unused:'} {kept}. They can be read again.")
    if confirmed:
        delete_views(list(views))
        delete_images(list(images))
        show(f"Deleted {amount}. Threads that use them can no longer resume.")
    else:
        show(
            f"{amount}, in {home / 'images'}, went unused for {age:g} days. Add --yes to delete "
            "them.\nThreads that use them can then no longer resume. Stored runs are not affected."
        )


def _delete(run_id: str, settings: Settings) -> int:
    """An unknown id does not keep the others from being deleted."""
    from ..runs.listing import delete_run, forget

    try:
        delete_run(run_id, settings)
    except InputError as error:
        if not forget(run_id, settings):
            tell(f"{error} No thread with that id has pictures here either.", "red")
            return 2
        tell(f"Deleted the pictures of thread {run_id}, but for those that others use.")
        return 0
    tell(f"Deleted {run_id}")
    return 0


def run(arguments: argparse.Namespace) -> int:
    settings = read_settings(arguments)

    from ..runs.listing import list_runs

    if arguments.json and arguments.prune_images is not None:
        raise InputError("--json is for the list of runs, not for --prune-images.")
    if arguments.prune_images is not None:
        _prune(settings.home, arguments.prune_images, arguments.yes)
        return 0
    if arguments.delete:
        return max([_delete(run_id, settings) for run_id in arguments.delete])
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
