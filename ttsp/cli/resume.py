"""`ttsp resume`."""

import argparse

from .answer import finish
from .flags import ENVIRONMENT, add_settings, read_settings
from .outputs import add_outputs
from .parser import CommandParser


def configure(parser: CommandParser) -> None:
    parser.add_argument("run_id", metavar="ID", help="It keeps the settings that it started with.")
    summary = "A new number of rounds. A finished run then goes on."
    parser.add_argument("--rounds", dest="new_rounds", type=int, metavar="N", help=summary)
    add_outputs(parser)
    add_settings(parser, [*ENVIRONMENT, "time_limit", "token_limit"])


def run(arguments: argparse.Namespace) -> int:
    return finish(arguments.run_id, read_settings(arguments), arguments, arguments.new_rounds)
