"""Test-Time Scaling over Perception. The names below are the whole public Python surface."""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .errors import EndpointError, InputError, StoreError, TTSPError
    from .evaluation.evaluating import evaluate
    from .events import Event
    from .graph.chat import build_chat_graph
    from .graph.wiring import build_graph
    from .integrations.agent_tool import as_tool
    from .runs.asking import aask, aresume, ask, resume
    from .runs.listing import delete_run, forget, list_runs
    from .runs.result import Result
    from .serving.engines.local import local_engine
    from .settings import Settings

__all__ = [
    "EndpointError",
    "Event",
    "InputError",
    "Result",
    "Settings",
    "StoreError",
    "TTSPError",
    "aask",
    "aresume",
    "as_tool",
    "ask",
    "build_chat_graph",
    "build_graph",
    "delete_run",
    "evaluate",
    "forget",
    "list_runs",
    "local_engine",
    "resume",
]

# From the root of a checkout, this folder hides the installed one, which has the subpackages.
__path__ = extend_path(__path__, __name__)

# Loaded on first use: `ttsp --help` and the vLLM plugin must not import LangGraph.
_MODULES = {
    "evaluation.evaluating": ("evaluate",),
    "integrations.agent_tool": ("as_tool",),
    "graph.chat": ("build_chat_graph",),
    "runs.asking": ("aask", "aresume", "ask", "resume"),
    "runs.result": ("Result",),
    "runs.listing": ("delete_run", "forget", "list_runs"),
    "graph.wiring": ("build_graph",),
    "errors": ("EndpointError", "InputError", "StoreError", "TTSPError"),
    "settings": ("Settings",),
    "events": ("Event",),
    "serving.engines.local": ("local_engine",),
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
