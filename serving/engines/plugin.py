"""The vLLM endpoint plugin's entry point. It runs in vLLM's API server."""

import logging
from importlib import import_module
from typing import Any

from ..packed import ROUTE

SUPPORTED_VLLM = ("0.32.",)

logger = logging.getLogger("vllm.plugins.ttsp")


class PackedLogprobsPlugin:
    name = "ttsp"
    required_tasks = ("generate",)

    def attach_router(self, app: Any) -> None:
        version = import_module("vllm").__version__
        # The route extends serving classes that vLLM is free to change between versions.
        if not version.startswith(SUPPORTED_VLLM):
            logger.warning(
                "The TTSP plugin supports vLLM %s, not %s, and stays off. "
                "Clients will use the slower stock route.",
                ", ".join(f"{series}x" for series in SUPPORTED_VLLM),
                version,
            )
            return
        from .packed_route import router

        app.include_router(router, prefix=f"/v1{ROUTE}")

    async def init_state(self, engine_client: Any, state: Any, args: Any) -> None:
        """Nothing to set up: each request borrows the stock route's handler."""
