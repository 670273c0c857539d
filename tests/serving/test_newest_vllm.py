"""Our launch command and plugin on the newest vLLM's real front end, fed with engine outputs."""

import subprocess
from dataclasses import replace

import httpx2
import pytest

from scripts.cpu_server import POCKET_GGUF, CpuServer
from tests.commands import ROOT
from tests.conftest import variable_or_skip
from tests.serving.test_real_vllm import BODY
from ttsp import Settings
from ttsp.serving.client.wire import decode_reply
from ttsp.serving.engines.process import free_port, running
from ttsp.serving.engines.vllm_launch import plan_vllm


def test_the_plugin_agrees_with_the_stock_route(tmp_path):
    variable_or_skip("TTSP_TEST_VLLM")
    environment = subprocess.check_output([*CpuServer.command, "setup"], text=True).strip()
    settings = Settings(model=str(POCKET_GGUF.parent.parent / "model"), view_tokens=16)
    launch = plan_vllm(settings, port := free_port(), ["--served-model-name", BODY["model"]])
    variables = {"PYTHONPATH": f"{environment}/newest:{ROOT}", "VLLM_TARGET_DEVICE": "cpu"}
    variables |= {"VLLM_NO_USAGE_STATS": "1", "VLLM_HOST_IP": "127.0.0.1"}
    command = [f"{environment}/bin/python", "-m", "scripts.vllm_front_end", *launch.arguments[3:]]
    launch = replace(launch, arguments=command, variables=launch.variables | variables)
    with (
        running(launch, tmp_path / "scratch", tmp_path / "log"),
        httpx2.Client(base_url=f"http://127.0.0.1:{port}", timeout=300) as client,
    ):
        assert client.get("/version").json()["version"] >= "0.35"
        routes = ("/v1/chat/completions", "/v1/ttsp/chat/completions")
        stock, packed = (decode_reply(client.post(r, json=BODY).content) for r in routes)
    assert packed.message.tool_calls[0].function == stock.message.tool_calls[0].function
    assert (packed.message.content, packed.usage) == (stock.message.content, stock.usage)
    assert packed.logprobs.top.shape == (stock.usage["completion_tokens"], 256)
    assert packed.logprobs.top == pytest.approx(stock.logprobs.top)
    assert packed.logprobs.sampled == pytest.approx(stock.logprobs.sampled)
