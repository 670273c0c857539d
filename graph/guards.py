"""What binds a remote caller, whatever state it edits and whichever node it jumps to."""

import hashlib
import time
from collections import Counter, OrderedDict
from dataclasses import dataclass, field, replace
from typing import Any

from langgraph.runtime import Runtime

from ..nodes.resources import Allowance, Resources


def guarded(resources: Resources, runtime: Runtime[Any], node: str) -> Resources:
    """With this thread's own images and this invocation's allowance. `node` is the outer one."""
    operator, info = resources.settings, runtime.execution_info
    # A parent agent under a LangGraph server has remote callers, as our own graphs do.
    if not (operator.served or runtime.server_info) or info is None:
        return resources
    return replace(
        resources,
        settings=operator.model_copy(update={"served": True}),
        thread=hashlib.sha256(ascii(info.thread_id).encode()).hexdigest()[:32],
        allowance=Allowance(operator, invocation_of(runtime, node).spent),
    )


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
