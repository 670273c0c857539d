"""The state machine. Start at `wiring.py`.

`graph` and `chat_graph` are what `langgraph.json` serves. They treat callers as remote, and each
is built when it is first asked for.
"""

import asyncio
import sys
from functools import cache
from types import ModuleType
from typing import Any


@cache
def _served(is_a_chat: bool) -> Any:
    from ..settings import Settings
    from .chat import build_chat_graph
    from .wiring import build_graph

    return (build_chat_graph if is_a_chat else build_graph)(Settings(served=True))


async def graph() -> Any:
    return await asyncio.to_thread(_served, False)


async def chat_graph() -> Any:
    return await asyncio.to_thread(_served, True)


class _Package(ModuleType):
    """A server finds the two factories in `__dict__`. A program that imports one gets its graph."""

    graph = property(lambda self: _served(False))
    chat_graph = property(lambda self: _served(True))
    # Earlier releases could import these from here too.
    build_graph = property(lambda self: sys.modules["ttsp"].build_graph)
    build_chat_graph = property(lambda self: sys.modules["ttsp"].build_chat_graph)


sys.modules[__name__].__class__ = _Package
