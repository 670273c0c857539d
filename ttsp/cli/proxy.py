"""`ttsp proxy`."""

import argparse
import asyncio
import os

from ..errors import InputError
from ..serving.loopback import is_loopback
from .flags import add_settings, port_number, read_settings
from .parser import CommandParser
from .terminal import tell


def configure(parser: CommandParser) -> None:
    parser.add_argument("--port", type=port_number, default=8100, help="[8100]")
    summary = "Any but loopback needs a key for callers, in TTSP_PROXY_KEY. [127.0.0.1]"
    parser.add_argument("--host", default="127.0.0.1", help=summary)
    add_settings(parser)


def run(arguments: argparse.Namespace) -> int:
    settings, host, port = read_settings(arguments), arguments.host, arguments.port
    key = os.environ.get("TTSP_PROXY_KEY", "").strip() or None
    if not key and not is_loopback(host):
        raise InputError(f"Anyone who can reach {host} could use your model. Set TTSP_PROXY_KEY.")

    from ..integrations.proxy import serve_proxy

    url = f"http://{f'[{host}]' if ':' in host else host}:{port}/v1"
    ready = f"Listening at {url}, as the models ttsp and ttsp-answer."
    asyncio.run(serve_proxy(settings, host, port, key, lambda: tell(ready)))
    return 0
