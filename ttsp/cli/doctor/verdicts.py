"""The outcome of one check."""

from collections.abc import Awaitable
from dataclasses import dataclass
from typing import Literal

from ...errors import EndpointError
from ...serving.client.faults import RequestFailed


@dataclass(frozen=True)
class Check:
    name: str
    verdict: Literal["ok", "warning", "failed"]
    detail: str


def judged(name: str, warnings: list[str], success: str) -> Check:
    return Check(name, "warning" if warnings else "ok", " ".join(warnings) or success)


async def tried(name: str, trial: Awaitable[list[str]], success: str) -> Check:
    try:
        return judged(name, await trial, success)
    except (EndpointError, RequestFailed) as error:
        return Check(name, "failed", str(error))
