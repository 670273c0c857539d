"""`ttsp doctor`."""

import argparse
import asyncio

from ...method.settings import Settings
from ..flags import add_settings, read_settings
from ..terminal import show

STYLES = {"ok": "green", "warning": "yellow", "failed": "red"}


def configure(parser: argparse.ArgumentParser) -> None:
    add_settings(parser)


def run(arguments: argparse.Namespace) -> int:
    return asyncio.run(_examine(read_settings(arguments)))


async def _examine(settings: Settings) -> int:
    from .checks import check_endpoint

    failed = False
    async for check in check_endpoint(settings):
        detail = check.detail.replace("\n", "\n" + " " * 20)
        show(f"{check.verdict:8}{check.name:12}{detail}", STYLES[check.verdict])
        failed |= check.verdict == "failed"
    return int(failed)
