"""Counting every reply's tokens, also of the trials that no result records."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ...records import Usage

_meter: ContextVar[list[Usage] | None] = ContextVar("meter", default=None)


@contextmanager
def metered() -> Iterator[list[Usage]]:
    """The usage of each call that is made from inside the block."""
    usages: list[Usage] = []
    token = _meter.set(usages)
    try:
        yield usages
    finally:
        _meter.reset(token)


def count(usage: Usage) -> None:
    if (usages := _meter.get()) is not None:
        usages.append(usage)
