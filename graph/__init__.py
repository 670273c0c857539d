"""The state machine: its wiring, routes and schemas.

`graph` and `chat_graph` are what `langgraph.json` serves. They treat callers as remote.
"""

import logging

from ..settings import Settings
from .chat import build_chat_graph
from .wiring import build_graph

try:
    graph = build_graph(Settings(served=True))
    chat_graph = build_chat_graph(Settings(served=True))
except ValueError as error:
    # Callers who pass their own settings must still be able to import this package.
    logging.getLogger("ttsp").warning("A TTSP_* variable is invalid; no graph is served: %s", error)
