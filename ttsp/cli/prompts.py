"""`ttsp prompts`."""

import argparse
from pathlib import Path

from ..media.files import write_whole
from ..prompts.render import OUR_TEMPLATES
from .parser import CommandParser
from .terminal import show


def configure(parser: CommandParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="Files in it are kept.")


def run(arguments: argparse.Namespace) -> int:
    folder = arguments.folder
    missing = {name: text for name, text in OUR_TEMPLATES.items() if not (folder / name).exists()}
    for name, text in missing.items():
        write_whole(folder / name, text.encode())
    show(f"Wrote {len(missing)} templates to {folder}. Edit any, and pass --prompts {folder}.")
    return 0
