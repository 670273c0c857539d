"""The first run elsewhere. Another system's rules are imposed here, which is no run on it."""

import os
import subprocess
from functools import partial
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import httpx2
import psutil
import pytest

from scripts.cpu_server import POCKET_GGUF
from tests.commands import TTSP, wait_for
from tests.serving.test_launch import card, printed  # noqa: F401
from tests.serving.test_weights import hub  # noqa: F401
from ttsp import EndpointError, InputError, Settings, local_engine, machine
from ttsp.serving.engines import llama_launch, llama_program, local, memory, vllm_launch
from ttsp.serving.engines.llama_launch import LARGE_MODEL, SMALL_MODEL, plan_llama_cpp
from ttsp.serving.engines.memory import GIB, find_card
from ttsp.serving.engines.process import free_port

# ruff: noqa: F811
POCKET = Settings(model=str(POCKET_GGUF), view_tokens=16)
QUICK = Settings(preset="quick")


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


@pytest.fixture
def llama_server(monkeypatch):
    def install(build, devices="", flags="--image-max-tokens N"):
        said = f"version: {build} (abc)\n{devices}\n{flags}"
        write({"bin/llama-server": f"#!/bin/sh\necho '{said}'"})
        Path("bin/llama-server").chmod(0o755)
        monkeypatch.setenv("PATH", str(Path("bin").absolute()), prepend=os.pathsep)

    return install


@pytest.fixture
def memory(monkeypatch):
    def install(total, available, **more):
        told = SimpleNamespace(total=int(total * GIB), available=int(available * GIB), **more)
        monkeypatch.setattr(psutil, "virtual_memory", lambda: told)

    return install


def planned(settings=QUICK):
    return plan_llama_cpp(settings, Path(), download=False)


def test_a_mac_counts_what_it_would_give_up(memory, monkeypatch):
    memory(16, 2.57, wired=3 * GIB)
    monkeypatch.setattr(machine.sys, "platform", "darwin")
    assert machine.free_memory() > 10 * GIB


def test_a_low_estimate_warns_and_tries_where_the_total_would_do(memory, caplog):
    memory(16, 2)
    assert planned().plan.slots == 1 and "seems to be free" in caplog.text
    memory(3, 2)
    with pytest.raises(EndpointError, match=r"has 3\.2 GB in all"):
        planned()


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/a/b",
            "sys/fs/cgroup/a/b/cpu.max": "max 100000",
            "sys/fs/cgroup/a/cpu.max": "250000 100000",
            "sys/fs/cgroup/a/memory.max": "5000",
            "sys/fs/cgroup/a/memory.stat": "anon 1000\nfile 3000",
        },
        {
            "proc/self/cgroup": "3:cpu,cpuacct:/docker/x\n2:memory:/docker/x",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "300000",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "5000",
            "sys/fs/cgroup/memory/memory.stat": "total_rss 1000",
        },
    ],
    ids=["nested", "version 1"],
)
def test_a_containers_limits_count(monkeypatch, files):
    write(files)
    monkeypatch.setattr(machine, "ROOT", Path.cwd())
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64))
    assert (machine.cores.__wrapped__(), machine.free_memory()) == (3, 4000)


def test_the_threads_are_the_processs_own_and_soon_sleep_when_they_wait():
    core = str(min(os.sched_getaffinity(0)))
    command = ["taskset", "-c", core, *TTSP, "serve", "--print", "--model", POCKET_GGUF]
    words = subprocess.check_output(command, text=True).split()
    assert dict(pairwise(words))["--threads"] == "1" and "OMP_WAIT_POLICY=PASSIVE" in words


def test_the_users_own_way_of_waiting_stands(monkeypatch):
    assert planned(POCKET).launch.variables.items() >= llama_launch.WAITING.items()
    monkeypatch.setenv("OMP_WAIT_POLICY", "ACTIVE")
    assert not planned(POCKET).launch.variables.keys() & llama_launch.WAITING


@pytest.mark.parametrize(
    ("cores", "devices", "model", "reason"),
    [
        (2, "", SMALL_MODEL, "2 cores and no GPU"),
        (16, "", LARGE_MODEL, "16 cores"),
        (2, "  MTL0: Apple M2 (21845 MiB, 21845 MiB free)", LARGE_MODEL, "a GPU"),
        (16, "  CUDA0: RTX 3050 (6000 MiB, 5800 MiB free)", SMALL_MODEL, "6.1 GB of free memory"),
    ],
)
def test_the_default_model_suits_the_machine(
    llama_server, memory, monkeypatch, caplog, cores, devices, model, reason
):
    memory(32, 30)
    llama_server(11_500, devices)
    monkeypatch.setattr(llama_launch, "cores", lambda: cores)
    assert planned().plan.peak_bytes < (5800 * 2**20 if "CUDA" in devices else 30 * GIB)
    assert f"Chose {model}, for a machine with {reason}" in caplog.text


A_CARD, NO_CARD = "  CUDA0: A (9 MiB, 9 MiB free)", "  BLAS: MKL (0 MiB, 0 MiB free)"


# conda-forge's builds 7880 and 9222 call themselves 181 and 1.
@pytest.mark.parametrize(
    ("build", "devices", "is_used"),
    [
        (5000, "", False),
        (9000, "", False),
        (1, NO_CARD, False),
        (9000, A_CARD, True),
        (181, A_CARD, True),
    ],
)
def test_an_old_llama_server_gives_way_to_the_built_in_one(llama_server, build, devices, is_used):
    llama_server(build, devices)
    assert planned(POCKET).launch.arguments[0].endswith("llama-server") == is_used


def test_a_llama_server_that_lacks_our_flags_is_never_used(llama_server, caplog):
    llama_server(1, A_CARD, flags="--slot-save-path PATH")
    assert not planned(POCKET).launch.arguments[0].endswith("llama-server")
    assert "too old for Qwen3-VL" in caplog.text
    with pytest.raises(EndpointError, match="Upgrade it"):
        plan_llama_cpp(POCKET, Path(), ["--threads", "2"])


def test_an_old_llama_server_serves_where_the_built_in_one_cannot_load(llama_server, monkeypatch):
    llama_server(9000)
    write({"site/xllamacpp.py": "import os; os.kill(os.getpid(), 4)"})
    monkeypatch.setenv("PYTHONPATH", str(Path("site").absolute()))
    assert planned(POCKET).launch.arguments[0].endswith("llama-server")


@pytest.mark.parametrize(
    ("program", "remedy"),
    [
        ("raise ImportError('libgomp.so.1: cannot open shared object file')", "install libgomp1"),
        ("raise ImportError('DLL load failed while importing')", "Visual C"),
        ("import os; os.kill(os.getpid(), 4)", "lacks AVX2"),
    ],
)
def test_an_engine_that_cannot_load_is_named_before_the_download(hub, monkeypatch, program, remedy):
    write({"site/xllamacpp.py": program})
    monkeypatch.setenv("PYTHONPATH", str(Path("site").absolute()))
    with pytest.raises(EndpointError, match=remedy), local_engine():
        pass
    assert hub.sent == 0


def test_a_processor_without_avx2_is_told_by_its_flags(monkeypatch):
    write({"cpuinfo": "flags\t: sse4_2 avx"})
    monkeypatch.setattr(llama_program, "CPU_INFO", Path("cpuinfo"))
    monkeypatch.setattr(llama_program.platform, "machine", lambda: "x86_64")
    with pytest.raises(EndpointError, match="lacks AVX2"):
        planned()


@pytest.mark.parametrize(("megabytes", "size"), [(8188, "2B"), (12_288, "2B"), (16_376, "4B")])
def test_a_small_card_gets_the_small_model(card, capsys, megabytes, size):
    card(megabytes)
    assert f"Qwen/Qwen3-VL-{size}-Instruct" in printed(capsys)


@pytest.mark.parametrize(
    ("system", "told", "cause"),
    [
        ("win32", [], "under WSL"),
        ("linux", ["550.54", "8.6"], "driver 580 or later"),
        ("linux", ["580.65", "7.0"], "compute capability 7.5"),
        ("linux", [], "this one is AMD's"),
        ("linux", [], "no NVIDIA card"),
        ("linux", ["580.65", "8.6"], "no C compiler"),
        ("linux", ["580.65", "8.6"], "no Python headers"),
    ],
)
def test_a_machine_that_does_not_suit_vllm_gets_llama_cpp(monkeypatch, caplog, system, told, cause):
    monkeypatch.setattr(
        vllm_launch, "distributions", lambda name: [SimpleNamespace(version="0.32.0")]
    )
    monkeypatch.setattr(vllm_launch, "sys", SimpleNamespace(platform=system))
    monkeypatch.setattr(vllm_launch, "ask_nvidia", lambda names: told)
    monkeypatch.setattr(vllm_launch, "AMD_DEVICE", Path("." if "AMD" in cause else "none"))
    monkeypatch.setattr(vllm_launch, "has_gpu", lambda: bool(told))
    monkeypatch.setattr(vllm_launch, "sysconfig", SimpleNamespace(get_path=lambda name: "."))
    monkeypatch.setenv("PATH", "none")
    monkeypatch.setenv("CC", "" if "compiler" in cause else "cc")
    if "headers" not in cause:
        Path("Python.h").touch()
    for name in ("has_vllm", "has_gpu"):
        monkeypatch.setattr(local, name, lambda: True)
    assert local.choose_engine(Settings()) == "llama.cpp" and cause in caplog.text
    with pytest.raises(InputError, match=cause), local_engine(Settings(engine="vllm")):
        pass


def test_an_engine_that_was_killed_is_not_said_to_have_run_out_of_memory():
    before = set(psutil.Process().children(recursive=True))
    with local.connection_to(POCKET) as connection:
        family = set(psutil.Process().children(recursive=True)) - before
        max(family, key=lambda process: len(process.parents())).kill()
        wait_for(connection.death)
        said = str(connection.death())
    assert "was killed" in said and "It ran out of memory" not in said


def test_a_served_llama_cpp_fetches_no_url(llama, simulator):
    part = {"type": "image_url", "image_url": {"url": simulator.base_url}}
    reply = httpx2.post(
        f"{llama.base_url}/chat/completions",
        json={"messages": [{"role": "user", "content": [part]}]},
        headers={"authorization": f"Bearer {llama.api_key}"},
    )
    assert reply.status_code == 400 and "fetches no URLs" in reply.text


def test_a_served_llama_cpp_with_no_key_answers_only_as_localhost():
    port = free_port()
    with local.served_engine(POCKET.changed(engine="llama.cpp"), port, []):
        models = partial(httpx2.get, f"http://127.0.0.1:{port}/v1/models")
        assert models().status_code == 200
        assert models(headers={"host": "other.example"}).status_code == 403


@pytest.mark.parametrize("allowed", [False, True])
def test_a_served_vllm_fetches_urls_only_if_allowed(allowed):
    launch = vllm_launch.plan_vllm(Settings(allow_urls=allowed), 8000, download=False)
    assert ("--allowed-media-domains" in launch.arguments) != allowed


def test_the_card_that_is_measured_is_the_one_that_vllm_takes(monkeypatch):
    monkeypatch.setattr(subprocess, "check_output", lambda *given, **options: "80000, 70000")
    launch = vllm_launch.plan_vllm(Settings(), 8000, download=False)
    assert launch.variables["CUDA_DEVICE_ORDER"] == "PCI_BUS_ID"
    assert find_card() is not None
    monkeypatch.setenv("CUDA_DEVICE_ORDER", "FASTEST_FIRST")
    assert find_card() is None
