"""`ttsp labels`."""

import argparse

from ..text import counted
from .flags import STORE, add_settings, read_settings
from .outputs import labels_file
from .parser import CommandParser
from .terminal import show, tell


def configure(parser: CommandParser) -> None:
    sources = "A result's JSON, a stored run, a thread, a LangGraph server's URL, or a table."
    parser.add_argument("sources", nargs="+", metavar="SOURCE", help=sources)
    where = "The file to write. Its pictures go in a folder beside it."
    parser.add_argument("--out", type=labels_file, required=True, metavar="FILE.jsonl", help=where)
    add_settings(parser, STORE)


def run(arguments: argparse.Namespace) -> int:
    from ..labels.export import labels_in, write_labels

    settings = read_settings(arguments)
    found = (label for source in arguments.sources for label in labels_in(source, settings))
    labels, left_out = write_labels(found, arguments.out)
    for why, count in left_out.items():
        tell(f"Left out: {counted(count, 'answer')} {why}.")
    if not labels:
        tell("No person has confirmed or typed an answer there, so nothing was written.", "red")
        return 1
    doubted = sum(label.doubted for label in labels)
    tell(f"Wrote {counted(len(labels), 'label')}, {doubted} of them marked as doubted.")
    show(arguments.out)
    return 0
