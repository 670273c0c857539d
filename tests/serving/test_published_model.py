"""SmolVLM-500M with its real weights, which come from the hub by name."""

import hashlib
import json
import os
import re
import shlex
import subprocess
import venv
from pathlib import Path

import gguf
import pytest

from tests.commands import ROOT, spawn
from tests.conftest import variable_or_skip
from ttsp.boxes import contains_centre
from ttsp.serving.engines.weights import SMOLVLM

# Of the tensors that llama.cpp's own converter writes with `--outtype q8_0` (the one in
# llama-cpp-python 0.3.38), as `digest_of` takes it.
REFERENCE = {
    "model-Q8_0.gguf": "7625116d06142153986dc3cc9287ff1ccd88a18928c92bbd5cc8c1654a4229dc",
    "mmproj-Q8_0.gguf": "c65c0a15fe29e43fc5d28d77223cc3597b9c5e0f96968b27cd7f0553d95f63d4",
}


@pytest.fixture(scope="module")
def online(tmp_path_factory):
    """Variables that let a command reach the hub, with a home that these tests share."""
    variable_or_skip("TTSP_TEST_HUB")
    own = {"HF_HUB_OFFLINE": "0", "TTSP_HOME": str(tmp_path_factory.mktemp("published"))}
    return {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | own


def digest_of(path):
    digest = hashlib.sha256()
    for tensor in sorted(gguf.GGUFReader(path).tensors, key=lambda tensor: tensor.name):
        digest.update(tensor.name.encode() + tensor.data.tobytes())
    return digest.hexdigest()


def test_the_readmes_first_command_answers_in_a_fresh_clone(online, tmp_path):
    command = re.search(r"```sh\n(.*?)\n```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    subprocess.run(["git", "clone", "--quiet", ROOT, "clone"], check=True)
    venv.create("env", with_pip=True)
    script = f". {shlex.quote(str(tmp_path))}/env/bin/activate\n{command}"
    done = subprocess.run(
        ["bash", "-ec", script], cwd="clone", env=online, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert re.search(r"(?im)^blue\b", done.stdout)
    assert re.search(r"(?m)^  \w[\w.]+: .*\[\d+, \d+, \d+, \d+\]", done.stdout)
    assert not list(Path("env").glob("lib/*/site-packages/torch"))


def test_ask_reads_a_plate_through_a_search_with_evidence_on_it(online, data):
    """The plate is one that the search was developed on."""
    rows = map(json.loads, (data / "questions/plates/questions.jsonl").read_text().splitlines())
    row = next(row for row in rows if row["image"] == "images/099.jpg")
    image = data / "questions/plates" / row["image"]
    process = spawn("ask", image, row["question"], "--model", SMOLVLM, "--json", env=online)
    printed, progress = process.communicate()
    assert process.returncode == 0, progress
    result = json.loads(printed)
    assert (result["answer"], result["backbone"]) == (row["answer"], "smolvlm")
    assert contains_centre(result["evidence"][0]["box"], row["boxes"][0])
    # A look is a tile and its overview, where the model's own scale would make it 17 tiles.
    assert max(look["usage"]["prompt_tokens"] for look in result["looks"]) < 200
    (folder,) = Path(online["TTSP_HOME"]).glob("models/*--converted")
    assert {name: digest_of(folder / name) for name in REFERENCE} == REFERENCE
