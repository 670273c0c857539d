"""The vLLM endpoint plugin's entry point. It runs in vLLM's API server."""

import logging
import os
from typing import Any

from ..loopback import GUARD_VARIABLE, LoopbackOnly
from ..packed import ROUTE

logger = logging.getLogger("vllm.plugins.ttsp")


class PackedLogprobsPlugin:
    name = "ttsp"
    required_tasks = ("generate",)

    def attach_router(self, app: Any) -> None:
        if os.environ.get(GUARD_VARIABLE):
            app.add_middleware(LoopbackOnly)
        # The route extends serving classes that vLLM is free to change between versions.
        try:
            from .packed_route import missing_features, router

            missing = missing_features()
        except Exception as error:  # Whatever has changed, vLLM itself must still start.
            missing = [str(error)]
        if missing:
            logger.warning(
                "The TTSP plugin stays off, because this vLLM lacks what it needs: %s. "
                "Clients will use the slower stock route.",
                "; ".join(missing),
            )
        else:
            app.include_router(router, prefix=f"/v1{ROUTE}")

    async def init_state(self, engine_client: Any, state: Any, args: Any) -> None:
        """Nothing to set up: each request borrows the stock route's handler."""
