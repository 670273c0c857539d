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


def scripted_core(tokenizer) -> Mock:
    """It zooms if it has been shown only one image, and otherwise answers."""
    outputs: asyncio.Queue[EngineCoreOutputs] = asyncio.Queue()
    vocabulary = len(tokenizer)

    def logprobs_of(token, count, rng):
        others = rng.permutation([other for other in range(vocabulary) if other != token])
        top = np.log(np.sort(rng.dirichlet(np.ones(vocabulary)))[::-1], dtype=np.float32)
        ids = np.array([[token, token, *others[: count - 1]]], np.int32)
        return LogprobsLists(ids, np.array([[top[0], *top[:count]]]), np.array([1]), [0])

    async def generate(request):
        rng, parameters = np.random.default_rng(0), request.sampling_params
        text = zoom_reply(5) if len(request.mm_features or []) == 1 else "It is \\boxed{red}."
        whole = [*tokenizer.encode(text), tokenizer.eos_token_id]
        tokens = whole[: parameters.max_tokens]
        ending = FinishReason.STOP if tokens == whole else FinishReason.LENGTH
        for place, token in enumerate(tokens, 1):
            rows = logprobs_of(token, parameters.logprobs, rng) if parameters.logprobs else None
            reason = ending if place == len(tokens) else None
            output = EngineCoreOutput(request.request_id, [token], finish_reason=reason)
            outputs.put_nowait(EngineCoreOutputs(outputs=[output], packed_logprobs=rows))

    core = AsyncMock(shutdown=Mock(), engine_ranks_managed=[0], resources=Mock(engine_dead=False))
    core.add_request_async, core.get_output_async = generate, outputs.get
    core.get_supported_tasks_async.return_value = ("generate",)
    core.get_weight_version_async.return_value = None
    return core


if __name__ == "__main__":
    core = scripted_core(AutoTokenizer.from_pretrained(sys.argv[2]))
    with (
        patch.object(EngineCoreClient, "make_async_mp_client", return_value=core),
        patch.object(CpuPlatform, "check_and_update_config"),  # It asks for the engine's kernels.
    ):
        import_module("vllm.entrypoints.cli.main").main()
