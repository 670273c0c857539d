"""What belongs to one call of the graph for one question, and so has no place in its state."""

import time
from collections import Counter, OrderedDict
from dataclasses import dataclass, field
from typing import Any

from langgraph.runtime import Runtime

REMEMBERED = 4096


@dataclass
class Invocation:
    control: object
    """Kept so that its id is not given to another."""
    began: float = field(default_factory=time.monotonic)
    spent: Counter[str] = field(default_factory=Counter)


_invocations: OrderedDict[tuple[object, ...], Invocation] = OrderedDict()


def invocation_of(runtime: Runtime[Any], node: str) -> Invocation:
    """LangGraph makes one control object for a call. In it, a parent may ask many questions."""
    key: tuple[object, ...] = (id(runtime.control),)
    if info := runtime.execution_info:
        key += (info.run_id, info.thread_id, info.checkpoint_ns.rpartition(f"{node}:")[0])
    invocation = _invocations.setdefault(key, Invocation(runtime.control))
    if len(_invocations) > REMEMBERED:
        _invocations.popitem(last=False)
    return invocation
