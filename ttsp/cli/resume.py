"""`ttsp resume`."""

import argparse

from .answer import finish
from .flags import ENVIRONMENT, add_settings, read_settings
from .outputs import add_outputs
from .parser import CommandParser


def configure(parser: CommandParser) -> None:
    parser.add_argument("run_id", metavar="ID", help="It keeps the settings that it started with.")
    add_outputs(parser)
    add_settings(parser, [*ENVIRONMENT, "time_limit"])


def run(arguments: argparse.Namespace) -> int:
    return finish(arguments.run_id, read_settings(arguments), arguments)
