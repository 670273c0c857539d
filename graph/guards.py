"""What binds a remote caller, whatever state it edits and whichever node it jumps to."""

import hashlib
from dataclasses import replace
from typing import Any

from langgraph.runtime import Runtime

from ..nodes.resources import Allowance, Resources
from .invocation import invocation_of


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
