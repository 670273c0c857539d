"""Pausing the graph until a person replies."""

from collections.abc import Callable
from typing import Any

from langchain_core.runnables import ensure_config
from langgraph.types import interrupt

from ..concurrency import Value


def wait_for_a_person(request: dict[str, Any], read: Callable[[Any], Value], is_new: bool) -> Value:
    """`read` raises ValueError for a reply that cannot be used, and the person is asked again.

    `is_new` says that this call has only now come here, so nobody can have seen the request.
    """
    if is_new:
        _drop_an_earlier_reply()
    while True:
        try:
            return read(interrupt(request))
        except ValueError as error:
            request = request | {"error": str(error)}


def _drop_an_earlier_reply() -> None:
    """If a subgraph fails after a review, its parent hands the same reply to the next interrupt.

    LangGraph has no public way to take it. tests/hosting/test_histories.py holds this contract.
    """
    ensure_config()["configurable"]["__pregel_scratchpad"].get_null_resume(True)
