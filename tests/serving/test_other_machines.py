"""The first run elsewhere. Another system's rules are imposed here, which is no run on it."""

import concurrent.futures
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import httpx2
import psutil
import pytest
from filelock import FileLock
from huggingface_hub import constants

from scripts.cpu_server import POCKET_GGUF
from tests.commands import TTSP, wait_for
from tests.serving.test_launch import card, printed  # noqa: F401
from tests.serving.test_weights import hub, plain  # noqa: F401
from ttsp import EndpointError, InputError, Settings, ask, delete_run, list_runs, local_engine
from ttsp.serving.client.loop import run_blocking
from ttsp.serving.engines import llama_launch, llama_program, local, vllm_launch
from ttsp.serving.engines.gguf_files import gguf_set, projector_of
from ttsp.serving.engines.llama_launch import LARGE_MODEL, SMALL_MODEL, plan_llama_cpp
from ttsp.serving.engines.memory import GIB
from ttsp.serving.engines.process import LIFELINE
from ttsp.tools import machine

# ruff: noqa: F811
POCKET = Settings(model=str(POCKET_GGUF), view_tokens=16)
QUICK = Settings(preset="quick")


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


@pytest.fixture
def llama_server(monkeypatch):
    def install(build, devices=""):
        write({"bin/llama-server": f"#!/bin/sh\necho 'version: {build} (abc)'\necho '{devices}'"})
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


def test_the_threads_are_the_processs_own_and_wait_without_spinning():
    core = str(min(os.sched_getaffinity(0)))
    command = ["taskset", "-c", core, *TTSP, "serve", "--print", "--model", POCKET_GGUF]
    words = subprocess.check_output(command, text=True).split()
    assert dict(pairwise(words))["--threads"] == "1" and "OMP_WAIT_POLICY=PASSIVE" in words


@pytest.mark.parametrize(("load", "variable"), [(0, "GOMP_SPINCOUNT"), (100, "OMP_WAIT_POLICY")])
def test_threads_spin_only_on_a_quiet_machine(monkeypatch, load, variable):
    monkeypatch.setattr(psutil, "cpu_percent", lambda **options: [load] * os.cpu_count())
    assert variable in planned(POCKET).launch.variables
    monkeypatch.setenv("OMP_WAIT_POLICY", "ACTIVE")
    assert variable not in planned(POCKET).launch.variables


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


@pytest.mark.parametrize(
    ("build", "devices", "is_used"),
    [(5000, "", False), (9000, "", False), (9000, "  CUDA0: A (9 MiB, 9 MiB free)", True)],
)
def test_an_old_llama_server_gives_way_to_the_built_in_one(llama_server, build, devices, is_used):
    llama_server(build, devices)
    assert planned(POCKET).launch.arguments[0].endswith("llama-server") == is_used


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
    ],
)
def test_a_machine_that_does_not_suit_vllm_gets_llama_cpp(monkeypatch, caplog, system, told, cause):
    monkeypatch.setattr(
        vllm_launch, "distributions", lambda name: [SimpleNamespace(version="0.35")]
    )
    monkeypatch.setattr(vllm_launch, "sys", SimpleNamespace(platform=system))
    monkeypatch.setattr(vllm_launch, "ask_nvidia", lambda names: told)
    monkeypatch.setattr(vllm_launch, "AMD_DEVICE", Path("none" if told else "."))
    for name in ("has_vllm", "has_gpu"):
        monkeypatch.setattr(local, name, lambda: True)
    assert local.choose_engine(Settings()) == "llama.cpp" and cause in caplog.text
    with pytest.raises(InputError, match=cause), local_engine(Settings(engine="vllm")):
        pass


def test_no_wait_is_one_that_windows_could_not_interrupt(monkeypatch):
    wait = threading.Condition.wait

    def bounded(condition, timeout=None):
        assert timeout is not None or threading.current_thread() is not threading.main_thread()
        return wait(condition, timeout)

    async def slow():
        time.sleep(0.3)
        return True

    run_blocking(slow())
    monkeypatch.setattr(threading.Condition, "wait", bounded)
    assert run_blocking(slow())


def test_a_ctrl_c_that_reaches_the_lifeline_leaves_no_engine():
    command = [sys.executable, LIFELINE, "scratch", "sleep", "600"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as lifeline:
        own = psutil.Process(lifeline.pid)
        wait_for(lambda: own.children() and own.num_threads() == 3)
        (engine,) = own.children()
        time.sleep(0.1)
        lifeline.send_signal(signal.SIGINT)
        lifeline.wait(30)
    assert not engine.is_running()


@pytest.fixture
def open_files_stay(monkeypatch):
    def refusing(act):
        def guarded(path, *rest, **options):
            folder = f"/proc/self/fd/{fd}" if (fd := options.get("dir_fd")) else ""
            if os.path.realpath(Path(folder, path)) in [
                f.path for f in psutil.Process().open_files()
            ]:
                raise PermissionError(13, "The file is being used by another process")
            return act(path, *rest, **options)

        return guarded

    for name in ("unlink", "replace"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


def test_no_open_file_is_deleted_or_renamed(small, question, evaluate, open_files_stay):
    delete_run(ask(**question, settings=small).run_id)
    assert list_runs() == [] and evaluate("--method", "sc")[0] == 0
    assert evaluate(data="out", out="again")[0] == 0 and Path("again/log-derived.jsonl").exists()


def test_help_can_be_piped_in_a_western_code_page():
    variables = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert b"--gate-ratio" in subprocess.check_output([*TTSP, "ask", "--help-all"], env=variables)


def test_two_files_in_the_hub_clients_cache_are_used(hub, monkeypatch):
    snapshot = Path("cache/models--me--m-GGUF/snapshots/abc")
    shutil.copytree(POCKET_GGUF.parent, snapshot)
    monkeypatch.setattr(constants, "HF_HUB_CACHE", "cache")
    assert str(snapshot) in str(plan_llama_cpp(Settings(model="me/m"), Path()).launch)


@pytest.mark.parametrize(
    ("names", "quantisation", "chosen"),
    [
        ("Q8_0/x.gguf Q4_K_M/x.gguf mmproj-F16.gguf", "", [1, 2]),
        ("X.Q4_K_M.gguf X.mmproj-f16.gguf X.mmproj-bf16.gguf", "", [0, 1]),
        ("x-Q8_0.gguf mmproj-x-Q8_0.gguf", "", [0, 1]),
        ("x-Q4_K_M.gguf x-q8_0.gguf mmproj.gguf", "Q8_0", [1, 2]),
        ("x-Q4_K_M.gguf mmproj-Q8_0.gguf", "Q8_0", []),
        ("x-00002-of-00002.gguf x-00001-of-00002.gguf mmproj.gguf", "", [1, 2, 0]),
        ("x-00001-of-00002.gguf mmproj.gguf", "", []),
    ],
)
def test_a_repositorys_model_and_projector_are_found(names, quantisation, chosen):
    assert gguf_set(names.split(), quantisation) == [names.split()[at] for at in chosen]


def test_a_quantisation_is_downloaded_from_its_folder_and_modelscope_is_explained(hub, home):
    projector = projector_of(POCKET_GGUF).read_bytes()
    files = {
        "Q8_0/x.gguf": POCKET_GGUF.read_bytes(),
        "x.Q4_K_M.gguf": b"",
        "x.mmproj.gguf": projector,
    }
    hub.repositories["me/x-GGUF"] = files
    words = plan_llama_cpp(Settings(model="me/x-GGUF:Q8_0"), Path()).launch.arguments
    model = Path(dict(pairwise(words))["--model"])
    assert model.parent.name == "Q8_0" and projector_of(model).name == "x.mmproj.gguf"
    with pytest.raises(InputError, match="HF_ENDPOINT"):
        plan_llama_cpp(Settings(model="modelscope:me/x"), Path())


def test_a_proxys_page_is_not_kept_as_the_start_of_the_weights(hub, home):
    weights = plain(home)
    weights.sizes()
    hub.repositories = {"me/plain": {"model.safetensors": b"<html>"}}
    with pytest.raises(EndpointError, match="A web page came in place of model"):
        weights.fetch()
    hub.repositories = {"me/plain": {"model.safetensors": b"weights"}}
    assert plain(home).fetch()[0].read_bytes() == b"weights"


def test_a_command_that_waits_for_anothers_download_says_so(hub, home, caplog):
    with concurrent.futures.ThreadPoolExecutor() as pool:
        with FileLock(home / "models/me--plain/.lock"):
            fetching = pool.submit(plain(home).fetch)
            wait_for(lambda: "Waiting for another command" in caplog.text, 30)
        assert fetching.result()[0].exists()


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
