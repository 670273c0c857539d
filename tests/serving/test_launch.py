import os
import shlex
import subprocess
import sys
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import pytest
from filelock import FileLock

from tests.commands import ask_arguments, spawn
from ttsp.cli.main import main
from ttsp.serving.backbones import recognise
from ttsp.serving.engines.plugin import PackedLogprobsPlugin


@pytest.mark.parametrize(
    ("name", "backbone"),
    [
        ("Qwen/Qwen3-VL-4B-Instruct", "qwen3-vl"),
        ("/models/qwen3_vl_8b_thinking-FP8", "qwen3-vl-thinking"),
        ("Qwen/Qwen3.5-9B", "qwen3.5"),
        ("Qwen/Qwen2.5-VL-7B-Instruct", "qwen2.5-vl"),
        ("ChenShawn/DeepEyes-7B", "deepeyes"),
        ("llava", None),
    ],
)
def test_the_backbone_comes_from_the_name(name, backbone):
    assert recognise(name) == backbone


def printed(capsys, *arguments):
    assert main(["serve", "--print", *arguments]) == 0
    return shlex.split(capsys.readouterr().out)


def test_serve_has_the_flags_that_ttsp_needs(capsys):
    words = printed(capsys, "--api-key", "secret")
    flags = dict(pairwise(words))
    assert words[0] == "VLLM_PLUGINS=ttsp" and "--enable-auto-tool-choice" in words
    assert (flags["--model"], flags["--host"]) == ("Qwen/Qwen3-VL-4B-Instruct", "127.0.0.1")
    assert (flags["--max-logprobs"], flags["--max-model-len"]) == ("256", "51200")
    assert flags["--tool-call-parser"] == "hermes" and "secret" not in " ".join(words)


def test_serve_follows_the_backbone_and_passes_the_rest_on(capsys, monkeypatch):
    monkeypatch.setenv("VLLM_PLUGINS", "mine")
    words = printed(capsys, "Qwen/Qwen3.5-9B", "--tensor-parallel-size", "2", "--x", "a b; $c")
    assert words[0] == "VLLM_PLUGINS=mine,ttsp" and {"qwen3_coder", "qwen3"} <= set(words)
    assert words[-4:] == ["--tensor-parallel-size", "2", "--x", "a b; $c"]


STAND_IN = """
import os, sys, threading
from ttsp.simulator.server import Simulator
open("server.pid", "w").write(str(os.getpid()))
with Simulator(port=int(sys.argv[sys.argv.index("--port") + 1])):
    threading.Event().wait()
"""


def ask_with_stand_in(question, program):
    """`ttsp ask` where a package called vllm is installed, whose server is `program`."""
    package = Path("site/vllm/entrypoints/openai")
    package.mkdir(parents=True)
    (package / "api_server.py").write_text(program)
    process = spawn(
        *ask_arguments(question), "--rounds", 1, env=os.environ | {"PYTHONPATH": "site"}
    )
    return *process.communicate(), process.returncode


def test_ask_starts_the_server_itself_says_so_and_stops_it(question, scene):
    answer, progress, code = ask_with_stand_in(question, STAND_IN)
    assert code == 0 and answer.startswith(scene.answer) and "starting vLLM" in progress
    with pytest.raises(ProcessLookupError):
        os.kill(int(Path("server.pid").read_text()), 0)


def test_the_server_ends_when_ask_is_killed(question):
    program = "import fcntl, os, time; fcntl.flock(held := open('gpu', 'w'), fcntl.LOCK_EX)\n"
    ask_with_stand_in(question, program + "os.kill(os.getppid(), 9); time.sleep(60)")
    with FileLock("gpu", timeout=20) as gpu:
        assert gpu.is_locked


def test_a_server_that_dies_at_the_start_is_quoted(question):
    program = "print('OutOfMemoryError: CUDA', *range(20), sep='\\n', flush=True); exit('It died')"
    _, error, code = ask_with_stand_in(question, program)
    assert code == 1 and "OutOfMemoryError: CUDA" in error and "It died" in error


def test_the_plugin_steps_aside_on_an_unknown_vllm(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "vllm", SimpleNamespace(__version__="0.320.1"))
    routers = []
    PackedLogprobsPlugin().attach_router(SimpleNamespace(include_router=routers.append))
    assert routers == [] and "supports vLLM 0.32.x, not 0.320.1" in caplog.text


@pytest.mark.parametrize(
    "program",
    [
        "import ttsp.serving.engines.plugin",
        *[
            f"from ttsp.cli.main import main; main({words})"
            for words in (["--help"], ["ask", "--help"])
        ],
    ],
)
def test_help_and_the_plugin_load_neither_langgraph_nor_openai(program):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-c", program], capture_output=True, text=True
    )
    assert done.returncode == 0 and "ttsp" in done.stderr
    assert not any(name in done.stderr for name in ("langgraph", "langchain", "openai"))
