"""What binds a remote caller, whatever state it edits and whichever node it jumps to."""

import hashlib
from collections import Counter, OrderedDict
from dataclasses import replace
from typing import Any

from langgraph.runtime import Runtime

from ..nodes.resources import Allowance, Resources

REMEMBERED_INVOCATIONS = 4096

# The control object is kept so that its id is not given to another.
_spent: OrderedDict[tuple[object, ...], tuple[object, Counter[str]]] = OrderedDict()


def guarded(resources: Resources, runtime: Runtime[Any], node: str) -> Resources:
    """With this thread's own images and this invocation's allowance. `node` is the outer one."""
    operator, info = resources.settings, runtime.execution_info
    # A parent agent under a LangGraph server has remote callers, as our own graphs do.
    if not (operator.served or runtime.server_info) or info is None:
        return resources
    # LangGraph makes one control object for an invocation. In it, a parent may ask many questions.
    question = info.checkpoint_ns.rpartition(f"{node}:")[0]
    key = (id(runtime.control), info.run_id, info.thread_id, question)
    _, spent = _spent.setdefault(key, (runtime.control, Counter()))
    if len(_spent) > REMEMBERED_INVOCATIONS:
        _spent.popitem(last=False)
    return replace(
        resources,
        settings=operator.model_copy(update={"served": True}),
        thread=hashlib.sha256(ascii(info.thread_id).encode()).hexdigest()[:32],
        allowance=Allowance(operator, spent),
    )
