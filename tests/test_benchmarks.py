"""Each benchmark runs to its end at a tiny size, so that no change can break one unseen."""

import os
import subprocess
import sys

import pytest

from benchmarks.__main__ import NEED_VLLM, STANDING_ALONE
from tests.commands import ROOT
from tests.conftest import variable_or_skip

COMMANDS = [
    f"benchmarks {' '.join(sorted(NEED_VLLM))}",
    *(f"benchmarks {part}" for part in STANDING_ALONE),
    "benchmarks.adaptive simulator",
    "benchmarks.gpu {url}",
    "benchmarks.llama_cost",
    "benchmarks.pocket llama.cpp",
    "benchmarks.question",
    "benchmarks.real_model {data}/questions {out}",
    "benchmarks.replicas",
]


@pytest.mark.parametrize("command", COMMANDS)
def test_a_benchmark_prints_its_figures(command, data, tmp_path, request):
    variable_or_skip("TTSP_TEST_BENCHMARKS")
    variables, url = os.environ | {"TTSP_BENCHMARK_TINY": "1"}, None
    if "{url}" in command:
        vllm = request.getfixturevalue("vllm")
        url, variables["TTSP_API_KEY"] = vllm.base_url, vllm.api_key
    words = [word.format(data=data, out=tmp_path / "out", url=url) for word in command.split()]
    done = subprocess.run(
        [sys.executable, "-m", *words], cwd=ROOT, env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
    assert done.stdout.partition("| Measure |")[2].count("\n| ") >= 1


def test_no_benchmark_is_left_out():
    programs = {p.stem for p in ROOT.glob("benchmarks/*.py") if '"__main__"' in p.read_text()}
    named = {command.split()[0].partition(".")[2] or "__main__" for command in COMMANDS}
    assert programs - named <= {"dictation"}  # It is the engine of `question`.
