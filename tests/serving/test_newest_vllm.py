"""Our launch command and plugin on the newest vLLM's real front end, fed with engine outputs."""

import subprocess
from dataclasses import replace
from importlib.metadata import distributions
from pathlib import Path

import httpx2
import pytest

from scripts.cpu_server import POCKET_GGUF, CpuServer
from scripts.pocket.scenes import QUESTION, draw_scene
from tests.bodies import is_audit, is_look, is_plan
from tests.commands import ROOT
from tests.conftest import variable_or_skip
from ttsp import Settings, ask
from ttsp.cli.main import main
from ttsp.serving.client.faults import Refused
from ttsp.serving.client.transport import Transport
from ttsp.serving.client.uploads import Uploads
from ttsp.serving.client.wire import decode_reply
from ttsp.serving.engines.process import free_port, running
from ttsp.serving.engines.vllm_launch import plan_vllm

KINDS = {
    "a turn": lambda body: body.get("tool_choice") == "auto" and body["max_completion_tokens"] > 1,
    "a last turn": lambda body: body.get("tool_choice") == "none",
    "an audit": lambda body: is_audit(body) and "logprobs" not in body,
    "a schema": lambda body: "response_format" in body and "logprobs" in body,
    "a plan": is_plan,
    "a look": is_look,
    "the doctor's trial": lambda body: body["messages"][0]["content"] == "Hello",
}


@pytest.fixture(scope="module")
def newest(tmp_path_factory):
    variable_or_skip("TTSP_TEST_VLLM")
    environment = subprocess.check_output([*CpuServer.command, "setup"], text=True).strip()
    if not Path(environment, "newest").exists():
        subprocess.run([*CpuServer.command, "newest"], check=True)
    settings = Settings(model=str(POCKET_GGUF.parent.parent / "model"), view_tokens=16)
    launch = plan_vllm(settings, port := free_port(), ["--served-model-name", "pocket-qwen3-vl"])
    variables = {"PYTHONPATH": f"{environment}/newest:{ROOT}", "VLLM_TARGET_DEVICE": "cpu"}
    variables |= {"VLLM_NO_USAGE_STATS": "1", "VLLM_HOST_IP": "127.0.0.1"}
    command = [f"{environment}/bin/python", "-m", "scripts.vllm_front_end", *launch.arguments[3:]]
    launch = replace(launch, arguments=command, variables=launch.variables | variables)
    folder = tmp_path_factory.mktemp("newest")
    with (
        running(launch, folder / "scratch", folder / "log"),
        httpx2.Client(base_url=f"http://127.0.0.1:{port}/v1", timeout=300) as client,
    ):
        (installed,) = distributions(name="vllm", path=[str(Path(environment, "newest"))])
        assert client.get(f"http://127.0.0.1:{port}/version").json()["version"] == installed.version
        yield client


@pytest.fixture
def sent(monkeypatch):
    """Each chat request that TTSP sends, whole, and the refusals that it gets."""
    bodies, refusals, send = [], [], Transport.send

    async def recorded(self, settings, path, body=None):
        if path.endswith("/chat/completions"):
            bodies.append(body)
        try:
            return await send(self, settings, path, body)
        except Refused as refusal:
            refusals.append(f"{path}: {refusal}")
            raise

    monkeypatch.setattr(Transport, "send", recorded)
    monkeypatch.setattr(Uploads, "held", lambda self, messages: set())
    return bodies, refusals


def said(reply):
    calls = [call.function for call in reply.message.tool_calls or []]
    return reply.message.content, calls, reply.finish_reason, reply.usage


def test_every_kind_of_request_gets_the_same_reply_by_both_routes(newest, sent, capsys):
    (bodies, refusals), url, image = sent, str(newest.base_url), draw_scene(0).image
    settings = Settings(base_url=url, view_tokens=16, rounds=2, width=2, max_turns=2)
    assert main(["doctor", "--base-url", url, "--view-tokens", "16"]) == 0
    assert "plugin, with packed logprobs" in capsys.readouterr().out
    assert ask(image, QUESTION, settings=settings).answer == "red"
    once = settings.changed(rounds=1, width=1)
    ask(image, QUESTION, settings=once.changed(aim="search", width=2))
    ask(image, settings=once, schema={"properties": {"total": {"type": "number"}}})
    assert refusals == []
    assert [kind for kind, is_one in KINDS.items() if not any(map(is_one, bodies))] == []
    for body in bodies:
        scored = {"logprobs": True, "top_logprobs": 256} | body
        routes = ("/chat/completions", "/ttsp/chat/completions")
        stock, packed = (decode_reply(newest.post(r, json=scored).content) for r in routes)
        assert said(packed) == said(stock)
        assert packed.logprobs.top == pytest.approx(stock.logprobs.top)
        assert packed.logprobs.sampled == pytest.approx(stock.logprobs.sampled)
