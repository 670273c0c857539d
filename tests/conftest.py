import gc
import os
import shutil
import signal
import tempfile
from pathlib import Path
from urllib.parse import urlsplit

import hypothesis
import psycopg
import pytest

from scripts.cpu_server import POCKET_VIEW_TOKENS, CpuServer, LlamaServer
from tests.shortcuts import take_shortcuts
from ttsp import Settings, delete_run, list_runs
from ttsp.cli.main import main
from ttsp.machine import cores
from ttsp.media.documents import ocr
from ttsp.media.files import Folder
from ttsp.media.images.store import ImageStore
from ttsp.serving.client import endpoint, transport
from ttsp.simulator.config import Config
from ttsp.simulator.scenes import draw_scene, write_scenes
from ttsp.simulator.server import Simulator

EXAMPLES = 100 if os.environ.get("TTSP_TEST_SLOW") else 50
hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=EXAMPLES
)
hypothesis.settings.load_profile("seeded")

for name in [name for name in os.environ if name.startswith(("TTSP_", "LANGSMITH_", "LANGCHAIN_"))]:
    if not name.startswith(("TTSP_TEST_", "TTSP_VLLM_ENV")):
        del os.environ[name]

# No test may reach the real hub, or find models that this machine has from it.
os.environ |= {"HF_HUB_OFFLINE": "1", "HF_HOME": tempfile.mkdtemp(), "HF_TOKEN": ""}

# A shell starts background jobs deaf to Ctrl-C, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

take_shortcuts()


def pytest_xdist_auto_num_workers():
    """One worker more than the cores, since tests also wait for time-outs and servers."""
    return cores() + 1


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and os.environ.get("TTSP_TEST_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"Skipping is forbidden: {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The collector would otherwise walk every imported module again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(20_000)
        gc.enable()


LONG_FILES = (
    *("benchmarks", "published_model", "full_size", "real_vllm", "second_reading", "node_clients"),
    *("package", "studio", "resuming", "audit_bounds", "store", "examples", "real_llama"),
    *("extract", "faults", "pages", "schedule", "gateway", "providers", "reusing_logs"),
)


def pytest_collection_modifyitems(items):
    """A long file that began last would leave the other workers idle."""
    places = {f"test_{name}": at for at, name in enumerate(LONG_FILES)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("slow"):
        variable_or_skip("TTSP_TEST_SLOW")


def variable_or_skip(name):
    return os.environ.get(name) or pytest.skip(f"{name} is not set")


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("TTSP_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(transport, "FIRST_PAUSE_SECONDS", 0.001)
    endpoint._endpoint.cache_clear()  # A port may be reused by a server that differs.
    return tmp_path / "home"


@pytest.fixture(autouse=True)
def ocr_only_where_marked(request, monkeypatch):
    if not any(map(request.node.get_closest_marker, ("ocr", "slow"))):
        monkeypatch.setattr(ocr, "has_ocr", lambda: False)


@pytest.fixture(scope="session")
def data():
    return Path(variable_or_skip("TTSP_TEST_DATA"))


@pytest.fixture(scope="session")
def postgres():
    """A database of this process's own, since several run tests at once."""
    url, name = variable_or_skip("TTSP_TEST_POSTGRES"), f"ttsp_test_{os.getpid()}"
    with psycopg.connect(url, autocommit=True) as link:
        link.execute(f"CREATE DATABASE {name}")
        yield urlsplit(url)._replace(path=f"/{name}").geturl()
        link.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(scope="session")
def chromium():
    """Playwright's arguments for a Chromium that calls nobody by itself."""
    quiet = ["background-networking", "component-update", "sync", "quic"]
    path = shutil.which("chromium") or pytest.skip("chromium is not on the PATH")
    return {"executable_path": path, "args": [f"--disable-{feature}" for feature in quiet]}


@pytest.fixture(scope="session")
def vllm(tmp_path_factory):
    variable_or_skip("TTSP_TEST_VLLM")
    with CpuServer(tmp_path_factory.mktemp("vllm") / "log", api_key="pocket-key") as server:
        yield server


@pytest.fixture(scope="session")
def llama(tmp_path_factory):
    with LlamaServer(tmp_path_factory.mktemp("llama") / "log", api_key="pocket-key") as server:
        yield server


@pytest.fixture
def pocket(vllm):
    return Settings(base_url=vllm.base_url, api_key=vllm.api_key, view_tokens=POCKET_VIEW_TOKENS)


@pytest.fixture
def no_engine(monkeypatch):
    for name in ("has_vllm", "has_llama_cpp"):
        monkeypatch.setattr(f"ttsp.serving.engines.local.{name}", lambda: False)


@pytest.fixture
def simulator():
    with Simulator(Config(keeps_requests=True)) as server:
        yield server


@pytest.fixture
def no_mistakes(simulator):
    """The simulated model finds a plain seal and reads it right, whatever the seeds."""
    simulator.config.grounding, simulator.config.hallucination = 1, 0


@pytest.fixture
def settings(simulator):
    return Settings(base_url=simulator.base_url)


@pytest.fixture
def small(settings):
    return settings.changed(rounds=2, width=4)


@pytest.fixture(scope="session")
def scene():
    return draw_scene(3, width=768)


@pytest.fixture
def question(scene, tmp_path):
    """Keyword arguments for `ask`, and input for the graph."""
    scene.image.save(tmp_path / "scene.png")
    image = str(tmp_path / "scene.png")
    return {"image": image, "question": scene.question, "options": list(scene.options)}


@pytest.fixture
def evaluate(simulator, monkeypatch, capsys):
    """Runs `ttsp eval` on six small scenes, in `scenes.jsonl`, and gives its code and output."""
    write_scenes(Path(), 6, width=512)
    for name, value in {"BASE_URL": simulator.base_url, "ROUNDS": "2", "WIDTH": "2"}.items():
        monkeypatch.setenv(f"TTSP_{name}", value)

    def run(*words, data="scenes.jsonl", out="out"):
        code = main(["eval", *data.split(), "--out", out, *map(str, words)])
        return code, "".join(capsys.readouterr())

    return run


@pytest.fixture(params=["sqlite", "postgres"])
def stored(request, small):
    """Small settings on each kind of store, which is left empty."""
    if request.param == "sqlite":
        yield small
        return
    settings = small.changed(checkpoint=request.getfixturevalue("postgres"))
    yield settings
    for run in list_runs(settings):
        delete_run(run["run_id"], settings)


@pytest.fixture
def store(tmp_path):
    return ImageStore(Folder(tmp_path / "images"), Settings())
