"""`ttsp doctor`."""

import argparse
import asyncio
from contextlib import nullcontext

from ...serving.engines.local import local_engine
from ...serving.engines.registry import find_served
from ...settings import Settings
from ..flags import add_settings, read_settings
from ..parser import CommandParser
from ..terminal import show

STYLES = {"ok": "green", "warning": "yellow", "failed": "red"}


def configure(parser: CommandParser) -> None:
    add_settings(parser)


def run(arguments: argparse.Namespace) -> int:
    settings = read_settings(arguments)
    # It examines a server that is running, and starts none.
    with local_engine(settings) if find_served(settings) else nullcontext(settings) as found:
        return asyncio.run(_examine(found))


async def _examine(settings: Settings) -> int:
    from .checks import check_endpoint

    failed = False
    async for check in check_endpoint(settings):
        detail = check.detail.replace("\n", "\n" + " " * 20)
        show(f"{check.verdict:8}{check.name:12}{detail}", STYLES[check.verdict])
        failed |= check.verdict == "failed"
    return int(failed)
