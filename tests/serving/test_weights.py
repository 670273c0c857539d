"""Downloads, through the real hub client, from a mock of the hub."""

import errno
import json
import os
import shutil
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import pytest
from huggingface_hub import constants

from scripts.cpu_server import POCKET_GGUF
from scripts.pocket.scenes import QUESTION, draw_scene
from tests.commands import spawn, wait_for
from tests.serving.mock_hub import MockHub
from ttsp import EndpointError, InputError, Settings, StoreError
from ttsp.serving.engines.llama_launch import OFFICIAL
from ttsp.serving.engines.process import free_port
from ttsp.serving.engines.vllm_launch import plan_vllm
from ttsp.serving.engines.weights import Weights

MODEL = POCKET_GGUF.read_bytes() + bytes(25_000_000)  # The hub's client writes 10 MB at a time.
GGUF = {
    "Qwen3VL-Instruct-Q4_K_M.gguf": MODEL,
    "Qwen3VL-Instruct-F16.gguf": b"unwanted",
    "mmproj-Qwen3VL-Instruct-F16.gguf": b"unwanted",
    "mmproj-Qwen3VL-Instruct-Q8_0.gguf": POCKET_GGUF.with_name(
        f"mmproj-{POCKET_GGUF.name}"
    ).read_bytes(),
}
PLAIN = {"config.json": b"{}", "model.safetensors": b"weights", "../escape.json": b"", "a.png": b""}


@pytest.fixture
def hub(monkeypatch):
    with MockHub(dict.fromkeys(OFFICIAL, GGUF) | {"me/plain": PLAIN}) as server:
        monkeypatch.setenv("HF_ENDPOINT", server.url)
        monkeypatch.setenv("HF_HUB_DISABLE_TELEMETRY", "1")
        monkeypatch.delenv("HF_HUB_OFFLINE")
        monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
        monkeypatch.setattr(constants, "ENDPOINT", server.url)
        template = server.url + "/{repo_id}/resolve/{revision}/{filename}"
        monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
        yield server


def plain(home):
    return Weights("me/plain", lambda names: ["model.safetensors"], home)


@pytest.mark.slow
def test_ask_downloads_resumes_after_a_kill_and_then_works_offline(hub, home, monkeypatch):
    draw_scene(1).image.save("scene.png")
    command = ["ask", "scene.png", QUESTION, "--view-tokens", 16, "--rounds", 1]
    hub.stalls_after = 22_000_000
    first = spawn(*command)
    wait_for(lambda: any(part.stat().st_size > 2e7 for part in home.glob("models/*/*.part")))
    first.kill()
    assert "Downloading Qwen/Qwen3-VL-" in (said := first.communicate()[1]) and "28.1 MB" in said
    hub.stalls_after, hub.sent = None, 0
    second = spawn(*command)
    said = second.communicate()[1]
    assert second.returncode == 0 and "Resuming the download" in said and "100%" in said
    assert 1e6 < hub.sent < 9e6 and len(list(home.glob("models/*/*.gguf"))) == 2
    monkeypatch.setenv("HF_ENDPOINT", f"http://127.0.0.1:{free_port()}")
    third = spawn(*command)
    assert "Downloading" not in third.communicate()[1] and third.returncode == 0


def test_vllm_gets_its_weights_the_same_way_under_their_own_name(hub, home, caplog):
    flags = dict(pairwise(plan_vllm(Settings(model="me/plain"), 8000).arguments))
    assert flags["--served-model-name"] == "me/plain" and "Downloading me/plain" in caplog.text
    fetched = {path.name for path in Path(flags["serve"]).glob("[!.]*")}
    assert fetched == {"config.json", "model.safetensors"} and not list(home.rglob("escape*"))


@pytest.mark.parametrize(
    ("trained_for", "chosen", "length"),
    [(8192, {}, "auto"), (262_144, {}, "51200"), (8192, {"context_tokens": 9000}, "9000")],
)
def test_vllm_is_not_asked_for_more_context_than_the_model_has(
    hub, monkeypatch, trained_for, chosen, length
):
    config = {"text_config": {"max_position_embeddings": trained_for}}
    monkeypatch.setitem(PLAIN, "config.json", json.dumps(config).encode())
    flags = dict(pairwise(plan_vllm(Settings(model="me/plain", **chosen), 8000).arguments))
    assert flags["--max-model-len"] == length


def test_no_network_or_no_such_model_is_said_plainly(hub, home, monkeypatch):
    with pytest.raises(InputError, match="me/typo is no file here"):
        Weights("me/typo", list, home).fetch()
    monkeypatch.setattr(constants, "ENDPOINT", f"http://127.0.0.1:{free_port()}")
    with pytest.raises(EndpointError, match=r"(?s)cannot be downloaded.*Check the network"):
        plain(home).fetch()


def test_a_full_disk_is_refused_before_the_download_and_explained_during_it(hub, home, monkeypatch):
    def fill_up(*unused, **options):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(StoreError, match=r"needs .* is free"):
        patch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1))
        plain(home).fetch()
    monkeypatch.setattr("huggingface_hub.file_download.http_get", fill_up)
    with pytest.raises(StoreError, match=r"No space left.*TTSP_HOME"):
        plain(home).fetch()
    assert hub.sent == 0


def test_a_download_that_left_only_empty_files_is_done_again(hub, home, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(PLAIN, "model.safetensors", b"")
        plain(home).fetch()
    assert plain(home).fetch()[0].read_bytes() == b"weights"


@pytest.mark.parametrize("is_a_mirror", [False, True])
def test_a_damaged_file_is_never_used(hub, home, caplog, is_a_mirror):
    hub.corrupts, hub.lists_only_names = True, is_a_mirror
    with pytest.raises(EndpointError, match="arrived damaged"):
        plain(home).fetch()
    hub.corrupts = False
    (path,) = plain(home).fetch()
    path.write_bytes(b"wEights")
    os.utime(path, (1, 1))
    assert plain(home).fetch()[0].read_bytes() == b"weights" and "is damaged" in caplog.text
