"""The state machine. Start at `wiring.py`.

`graph` and `chat_graph` are what `langgraph.json` serves. They treat callers as remote, and each
is built when it is first asked for.
"""

from functools import cache
from typing import Any


@cache
def __getattr__(name: str) -> Any:
    if name not in ("graph", "chat_graph"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ..settings import Settings
    from .chat import build_chat_graph
    from .wiring import build_graph

    return (build_graph if name == "graph" else build_chat_graph)(Settings(served=True))
