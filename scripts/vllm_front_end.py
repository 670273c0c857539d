"""`vllm serve` with a script in place of its engine core, for a vLLM that has no CPU build.

All else is vLLM's own: flags, plugins, the chat template, the output processor and the parsers.
"""

import asyncio
import sys
from importlib import import_module
from unittest.mock import AsyncMock, Mock, patch

import numpy as np
from transformers import AutoTokenizer
from vllm.platforms.cpu import CpuPlatform
from vllm.v1.engine import EngineCoreOutput, EngineCoreOutputs, FinishReason
from vllm.v1.engine.core_client import EngineCoreClient
from vllm.v1.outputs import LogprobsLists

from .pocket.lessons import zoom_reply


def scripted_core(tokens: list[int], vocabulary: int) -> Mock:
    outputs: asyncio.Queue[EngineCoreOutputs] = asyncio.Queue()

    async def generate(request):
        rng, count = np.random.default_rng(0), request.sampling_params.logprobs
        for place, token in enumerate(tokens, 1):
            others = rng.permutation([other for other in range(vocabulary) if other != token])
            top = np.log(np.sort(rng.dirichlet(np.ones(vocabulary)))[::-1], dtype=np.float32)
            ids = np.array([[token, token, *others[: count - 1]]], np.int32)
            rows = LogprobsLists(ids, np.array([[top[0], *top[:count]]]), np.array([1]))
            ending = FinishReason.STOP if place == len(tokens) else None
            output = EngineCoreOutput(request.request_id, [token], rows, finish_reason=ending)
            outputs.put_nowait(EngineCoreOutputs(outputs=[output]))

    core = AsyncMock(shutdown=Mock(), engine_ranks_managed=[0], resources=Mock(engine_dead=False))
    core.add_request_async, core.get_output_async = generate, outputs.get
    core.get_supported_tasks_async.return_value = ("generate",)
    core.get_weight_version_async.return_value = None
    return core


if __name__ == "__main__":
    tokenizer = AutoTokenizer.from_pretrained(sys.argv[2])
    reply = [*tokenizer.encode(zoom_reply(5)), tokenizer.eos_token_id]
    core = scripted_core(reply, len(tokenizer))
    with (
        patch.object(EngineCoreClient, "make_async_mp_client", return_value=core),
        patch.object(CpuPlatform, "check_and_update_config"),  # It asks for the engine's kernels.
    ):
        import_module("vllm.entrypoints.cli.main").main()
