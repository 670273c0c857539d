"""Finding a model's files in a repository or a cache, and downloads that meet trouble."""

import concurrent.futures
import shutil
from itertools import pairwise
from pathlib import Path

import gguf
import pytest
from filelock import FileLock
from huggingface_hub import constants

from scripts.cpu_server import POCKET_GGUF
from tests.commands import wait_for
from tests.serving.test_weights import hub, plain  # noqa: F401
from ttsp import EndpointError, InputError, Settings
from ttsp.serving.engines.gguf_files import gguf_set, projector_of, read_header, without_enlarging
from ttsp.serving.engines.llama_launch import plan_llama_cpp
from ttsp.serving.engines.vllm_launch import plan_vllm
from ttsp.serving.engines.weights import safetensors_set

# ruff: noqa: F811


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


def write_gguf(path, architecture, **numbers):
    writer = gguf.GGUFWriter(path, architecture)
    for name, number in numbers.items():
        writer.add_uint32(f"{architecture}.{name.replace('__', '.')}", number)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.close()
    return Path(path)


def test_a_models_own_context_and_sliding_layers_decide_the_plan():
    shape = {"block_count": 12, "attention__head_count_kv": 4, "attention__key_length": 256}
    shape |= {"attention__sliding_window": 1024, "context_length": 8192, "embedding_length": 64}
    model = write_gguf("m.gguf", "gemma3", **shape)
    write_gguf("mmproj.gguf", "clip", vision__projection_dim=0)  # As MiniCPM-V's has.
    plan = plan_llama_cpp(Settings(model=str(model), preset="quick"), Path("scratch")).plan
    assert plan.context_tokens == 8192
    assert (plan.model.kv_per_token, plan.model.kv_per_slot) == (2 * 4096, 10 * 4096 * 1536)


def test_a_copy_of_smolvlms_projector_takes_images_at_their_own_size():
    projector = write_gguf("mmproj.gguf", "clip", vision__preproc_image_size=2048)
    copy = without_enlarging(projector, Path("scratch"))
    sizes = [read_header(file)["vision.preproc_image_size"] for file in (projector, copy)]
    assert sizes == [2048, 0]


@pytest.mark.parametrize("shards", [[], ["model-00001-of-00001.safetensors"]])
def test_only_one_copy_of_the_weights_is_downloaded(shards):
    chosen = safetensors_set(["config.json", "consolidated.safetensors", *shards])
    assert chosen == ["config.json", *(shards or ["consolidated.safetensors"])]


@pytest.mark.parametrize("is_private", [True, False])
def test_only_a_commands_own_vllm_lets_a_request_choose_its_tiles(is_private):
    launch = plan_vllm(Settings(model="me/SmolVLM"), 1, download=False, is_private=is_private)
    assert ("--trust-request-mm-kwargs" in launch.arguments) == is_private
