"""`ttsp mcp`."""

import argparse
import logging
from importlib.util import find_spec

from ..errors import InputError
from .flags import add_settings, read_settings
from .parser import CommandParser


def configure(parser: CommandParser) -> None:
    add_settings(parser, also_common=["allowed_folder"])


def run(arguments: argparse.Namespace) -> int:
    settings = read_settings(arguments, review=False)
    if find_spec("mcp") is None:
        raise InputError("`ttsp mcp` needs TTSP's `mcp` extra.")

    from ..integrations.mcp_server import mcp_server

    logging.getLogger("ttsp").propagate = False  # The SDK's own handler would repeat our notices.
    with mcp_server(settings) as server:
        server.run()
    return 0
