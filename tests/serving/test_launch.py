import os
import re
import shlex
import subprocess
import sys
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from tests.commands import ask_arguments, spawn
from ttsp import Settings
from ttsp.cli.main import main
from ttsp.serving.engines import local
from ttsp.serving.engines.plugin import PackedLogprobsPlugin
from ttsp.serving.profiles import recognise


@pytest.mark.parametrize(
    ("name", "backbone"),
    [
        ("Qwen/Qwen3-VL-4B-Instruct", "qwen3-vl"),
        ("/models/qwen3_vl_8b_thinking-FP8", "qwen3-vl-thinking"),
        ("Qwen/Qwen3.5-9B", "qwen3.5"),
        ("Qwen/Qwen2.5-VL-7B-Instruct", "qwen2.5-vl"),
        ("ChenShawn/DeepEyes-7B", "deepeyes"),
        ("Qwen/Qwen3.6-27B", "qwen3.6"),
        ("qwen3_8b_vl", None),
        ("google/gemini-2.5-flash", "gemini"),
        ("gpt-4o", "general"),
        ("mystery", None),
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
    assert (flags["serve"], flags["--host"]) == ("Qwen/Qwen3-VL-4B-Instruct", "127.0.0.1")
    assert (flags["--max-logprobs"], flags["--max-model-len"]) == ("256", "51200")
    assert flags["--tool-call-parser"] == "hermes" and "secret" not in " ".join(words)


def test_serve_follows_the_backbone_and_passes_the_rest_on(capsys, monkeypatch):
    monkeypatch.setenv("VLLM_PLUGINS", "mine")
    words = printed(capsys, "Qwen/Qwen3.5-9B", "--tensor-parallel-size", "2", "--x", "a b; $c")
    assert words[0] == "VLLM_PLUGINS=mine,ttsp" and {"qwen3_coder", "qwen3"} <= set(words)
    assert words[-4:] == ["--tensor-parallel-size", "2", "--x", "a b; $c"]


@pytest.fixture
def card(monkeypatch):
    """An `nvidia-smi` on the PATH that reports a card of this many MiB."""

    def install(total, free=None):
        program = Path("bin/nvidia-smi")
        program.parent.mkdir(exist_ok=True)
        program.write_text(f"#!/bin/sh\necho {total}, {free or total - 4}")
        program.chmod(0o755)
        monkeypatch.setenv("PATH", str(program.parent.absolute()), prepend=os.pathsep)

    return install


def test_a_16_gb_card_gets_a_shorter_context_and_is_told_so(card, capsys, caplog):
    card(24_564)
    assert dict(pairwise(printed(capsys)))["--max-model-len"] == "51200" and not caplog.text
    card(16_376)
    assert dict(pairwise(printed(capsys)))["--max-model-len"] == "auto"
    assert "context of about 32," in caplog.text
    assert (
        dict(pairwise(printed(capsys, "--context-tokens", "40000")))["--max-model-len"] == "40000"
    )


def test_a_card_that_is_partly_in_use_gives_only_what_is_free(card, capsys):
    card(24_000, free=21_000)
    assert dict(pairwise(printed(capsys)))["--gpu-memory-utilization"] == "0.85"


@pytest.mark.parametrize(
    ("megabytes", "remedy"),
    [(8188, "--model Qwen/Qwen3-VL-2B-Instruct"), (4096, "--engine llama.cpp")],
)
def test_weights_that_cannot_fit_get_a_model_that_does(card, capsys, megabytes, remedy):
    card(megabytes)
    assert main(["serve", "--print", "Qwen/Qwen3-VL-4B-Instruct"]) == 1
    assert f"Use {remedy}" in capsys.readouterr().err
    assert printed(capsys, *remedy.split()) and printed(capsys, "--tensor-parallel-size", "4")


@pytest.mark.parametrize(
    ("installed", "gpu", "model", "engine"),
    [
        ("vllm llama_cpp", True, None, "vllm"),
        ("vllm llama_cpp", False, None, "llama.cpp"),
        ("vllm llama_cpp", True, "mine.gguf", "llama.cpp"),
        ("llama_cpp", True, None, "llama.cpp"),
        ("vllm", False, None, "vllm"),
        ("", True, None, None),
    ],
)
def test_the_engine_follows_the_machine(monkeypatch, installed, gpu, model, engine):
    has = {"vllm": "vllm" in installed, "llama_cpp": "llama_cpp" in installed, "gpu": gpu}
    for name, value in has.items():
        monkeypatch.setattr(local, f"has_{name}", lambda value=value: value)
    assert local.choose_engine(Settings(model=model)) == engine
    assert local.choose_engine(Settings(model=model, engine="vllm")) == "vllm"


STAND_IN = """
import os, sys, threading
from ttsp.simulator.server import Simulator
open("server.pid", "w").write(str(os.getpid()))
with Simulator(port=int(sys.argv[sys.argv.index("--port") + 1])):
    threading.Event().wait()
"""


def ask_with_stand_in(question, program, *flags):
    """`ttsp ask` where a package called vllm is installed, whose server is `program`."""
    package = Path("site/vllm/entrypoints/cli")
    package.mkdir(parents=True, exist_ok=True)
    (package / "main.py").write_text(program)
    flags = ["--rounds", 1, "--model", "site", *flags]
    process = spawn(*ask_arguments(question), *flags, env=os.environ | {"PYTHONPATH": "site"})
    return *process.communicate(), process.returncode


def test_ask_starts_the_server_itself_says_so_and_stops_it(question, scene):
    answer, progress, code = ask_with_stand_in(question, STAND_IN)
    assert code == 0 and answer.startswith(scene.answer) and "starting vLLM" in progress
    assert not psutil.pid_exists(int(Path("server.pid").read_text()))


@pytest.mark.slow
def test_a_server_out_of_memory_is_quoted_with_advice_that_the_command_takes(question):
    program = "print('OutOfMemoryError: CUDA', *range(20), sep='\\n', flush=True); exit('It died')"
    _, error, code = ask_with_stand_in(question, program)
    assert code == 1 and "OutOfMemoryError: CUDA" in error and "It died" in error
    advice = re.search(r"again with (--[^,]+),", error)[1].split()
    assert ask_with_stand_in(question, STAND_IN, *advice)[2] == 0
    assert main(["serve", "--print", *advice]) == 0


def test_the_plugin_steps_aside_on_a_vllm_that_lacks_what_it_needs(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "vllm", SimpleNamespace(__version__="0.32.0"))
    routers = []
    PackedLogprobsPlugin().attach_router(SimpleNamespace(include_router=routers.append))
    assert routers == [] and "stays off, because this vLLM lacks" in caplog.text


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
