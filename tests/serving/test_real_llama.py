"""The built-in engine, for real, with the pocket model."""

import asyncio
import json
import os
import shutil
import sys
from functools import partial
from pathlib import Path

import httpx2
import psutil
import pytest
from langchain_openai import ChatOpenAI

from scripts.cpu_server import POCKET_GGUF
from scripts.pocket.scenes import FIRST_UNSEEN_SEED, QUESTION, draw_scene, write_data_set
from tests.commands import spawn, wait_for
from ttsp import EndpointError, InputError, Settings, aask, ask, list_runs, local_engine
from ttsp.cli.main import main
from ttsp.serving.engines.llama_launch import OFFICIAL, plan_llama_cpp
from ttsp.serving.engines.memory import CLIENT_BYTES, GIB, plan_llama
from ttsp.serving.engines.process import running

SCENE = draw_scene(FIRST_UNSEEN_SEED)
POCKET = {"model": str(POCKET_GGUF), "view_tokens": 16}
FLAGS = ["--model", str(POCKET_GGUF), "--view-tokens", "16"]
ONE_TRACE = ["--rounds", "1", "--width", "1"]


@pytest.fixture
def picture():
    SCENE.image.save("scene.png")
    return "scene.png"


def test_ask_starts_the_engine_with_the_quick_preset_and_says_so(picture, capsys, home):
    before = set(psutil.Process().children(recursive=True))
    with_an_audit = ["--rounds", "2", "--no-adaptive"]
    assert main(["ask", picture, QUESTION, *FLAGS, *with_an_audit, "--json"]) == 0
    out, said = capsys.readouterr()
    result = json.loads(out)
    assert (result["answer"], result["warnings"]) == (SCENE.colour, [])
    assert said.index("First answer") < said.index("Round 1/2: kept")
    assert result["settings"].items() >= {"preset": "quick", "rounds": 2, "width": 6}.items()
    assert result["ledgers"][0]["confirmed"] and "--preset quick" in said
    assert set(psutil.Process().children(recursive=True)) <= before
    assert not list(home.glob("engines/*"))


def test_local_engine_has_a_random_key_and_keeps_the_papers_preset_when_asked():
    with local_engine(Settings(preset="paper", **POCKET)) as settings:
        assert httpx2.get(f"{settings.base_url}/models").status_code == 401
        result = ask(SCENE.image, QUESTION, settings=settings)
        with local_engine(settings) as same:
            assert same is settings
    assert (result.answer, len(result.traces), len(result.ledgers)) == (SCENE.colour, 32, 3)


def test_a_run_that_began_under_local_engine_resumes_after_it(capsys):
    def interrupt(event):
        raise InterruptedError

    with local_engine(Settings(**POCKET)) as settings, pytest.raises(InterruptedError):
        ask(SCENE.image, QUESTION, settings=settings, run_id="cut", on_event=interrupt)
    assert main(["resume", "cut"]) == 0 and capsys.readouterr().out.startswith(SCENE.colour)


def test_the_engine_ends_with_a_killed_command_whose_run_resumes_anywhere(
    picture, home, monkeypatch
):
    relative = ["--model", os.path.relpath(POCKET_GGUF), "--view-tokens", 16]
    command = spawn("ask", picture, QUESTION, *relative, "--run-id", "cut")
    while "Round 1" not in command.stderr.readline():
        assert command.poll() is None
    family = psutil.Process(command.pid).children(recursive=True)
    command.kill()
    wait_for(lambda: not any(p.is_running() and p.status() != "zombie" for p in family), 20)
    assert len(family) >= 2 and not list(home.glob("engines/*"))
    monkeypatch.chdir(home)
    assert main(["resume", "cut"]) == 0


def test_commands_find_the_engine_that_serve_runs(llama, picture, monkeypatch, capsys, no_engine):
    monkeypatch.setenv("TTSP_HOME", str(llama.home))
    assert main(["ask", picture, QUESTION]) == 1 and "TTSP_API_KEY" in capsys.readouterr().err
    monkeypatch.setenv("TTSP_API_KEY", llama.api_key)
    assert main(["ask", picture, QUESTION, *ONE_TRACE, "--json"]) == 0
    out, said = capsys.readouterr()
    assert "that `ttsp serve` runs" in said and json.loads(out)["settings"]["view_tokens"] == 16
    scenes = str(write_data_set(Path("data"), 1))
    assert main(["eval", scenes, "--out", "out", *ONE_TRACE]) == 0
    assert main(["doctor"]) == 0 and "ok      crop" in capsys.readouterr().out
    assert main(["ask", picture, QUESTION, "--model", "another.gguf"]) == 2
    assert main(["ask", picture, QUESTION, "--model", POCKET_GGUF.stem, *ONE_TRACE]) == 0
    stored = [json.loads(path.read_text())["model"] for path in llama.home.glob("runs/*/run.json")]
    assert stored == [str(POCKET_GGUF)] * 3
    assert llama.api_key not in "".join(p.read_text() for p in llama.home.glob("engines/*.json"))


@pytest.mark.slow
def test_questions_at_once_get_the_traces_that_each_gets_alone(llama):
    settings = Settings(base_url=llama.base_url, api_key=llama.api_key, rounds=1, width=4)
    images = [draw_scene(seed).image for seed in range(6)]

    async def at_once():
        return await asyncio.gather(*(aask(image, QUESTION, settings=settings) for image in images))

    def said(result):
        return [(trace["boxes"], trace["answer"]) for trace in result.traces]

    alone = [said(ask(image, QUESTION, settings=settings)) for image in images]
    assert list(map(said, asyncio.run(at_once()))) == alone


@pytest.mark.slow
def test_a_llama_cpp_that_someone_else_started_works(tmp_path):
    llama = plan_llama_cpp(Settings(**POCKET), tmp_path / "slots")
    with running(llama.launch, tmp_path / "slots", tmp_path / "log"):
        url = f"http://127.0.0.1:{llama.launch.port}/v1"
        result = ask(SCENE.image, QUESTION, settings=Settings(base_url=url, api_key=llama.key))
    assert result.answer == SCENE.colour and "--image-max-tokens" in result.warnings[0]


def test_a_llama_server_on_the_path_is_used(monkeypatch):
    Path("llama-server").touch(0o755)
    monkeypatch.setenv("PATH", str(Path.cwd()), prepend=os.pathsep)
    arguments = plan_llama_cpp(Settings(**POCKET), Path(), ["--threads", "2"]).launch.arguments
    assert (arguments[0], arguments[-2:]) == (str(Path.cwd() / "llama-server"), ["--threads", "2"])


def test_a_real_invoice_completes_with_and_without_a_schema(llama, data):
    settings = Settings(base_url=llama.base_url, api_key=llama.api_key, rounds=1, width=2)
    schema = {"type": "object", "properties": {"total": {"type": "number"}}}
    invoice = data / "documents/invoices/coolblue1.pdf"
    asked = partial(ask, invoice, "The total?", settings=settings.changed(turn_tokens=200))
    plain, fields = asked(), asked(schema=schema)
    assert any("complaint" in turn for trace in fields.traces for turn in trace["turns"])
    assert not {t["status"] for t in plain.traces + fields.traces} & {"failed", "context_overflow"}


def test_real_photos_complete(llama, data):
    photos = [p for p in data.glob("photos/*/*") if p.suffix.lower() in (".jpg", ".jpeg", ".webp")]
    settings = Settings(
        base_url=llama.base_url, api_key=llama.api_key, preset="quick", turn_tokens=200
    )
    traces = [t for photo in photos for t in ask(photo, "What?", settings=settings).traces]
    assert len(photos) == 5 and any(trace["boxes"] for trace in traces)
    assert not {trace["status"] for trace in traces} & {"failed", "context_overflow"}


@pytest.mark.parametrize(
    ("damage", "error", "words"),
    [
        (lambda model, projector: model.unlink(), InputError, "cannot be read"),
        (lambda model, projector: projector.unlink(), InputError, "needs its vision projector"),
        (lambda model, projector: model.write_text("<html>"), InputError, "is damaged"),
        (
            lambda model, projector: os.truncate(model, 900_000),
            EndpointError,
            "damaged or incomplete",
        ),
    ],
)
def test_a_bad_model_file_is_named(damage, error, words):
    folder = Path(shutil.copytree(POCKET_GGUF.parent, "models"))
    damage(model := folder / POCKET_GGUF.name, folder / f"mmproj-{POCKET_GGUF.name}")
    with pytest.raises(error, match=words), local_engine(Settings(model=str(model))):
        pass


@pytest.mark.parametrize(
    ("free", "size", "slots", "context"),
    [(3.3, "2B", 1, 4096), (5, "2B", 1, 16_384), (20, "4B", 4, 16_384)],
)
def test_the_plan_fits_what_is_free(monkeypatch, free, size, slots, context):
    monkeypatch.setattr("ttsp.serving.engines.llama_launch.cores", lambda: 16)
    monkeypatch.setattr("ttsp.serving.engines.llama_launch.free_memory", lambda: int(free * GIB))
    llama = plan_llama_cpp(Settings(preset="quick"), Path(), download=False)
    assert size in str(llama.launch) and llama.plan.peak_bytes + CLIENT_BYTES <= free * GIB
    assert (llama.plan.slots, llama.plan.context_tokens) == (slots, context)


@pytest.mark.parametrize(
    "model", ["absent.gguf", POCKET_GGUF.with_name(f"mmproj-{POCKET_GGUF.name}")]
)
def test_a_bad_model_stores_no_run(picture, model):
    assert main(["ask", picture, QUESTION, "--model", str(model)]) == 2 and list_runs() == []


def test_a_download_without_the_hubs_client_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)
    assert "MODEL.gguf" in str(plan_llama_cpp(Settings(), Path(), download=False).launch)
    with pytest.raises(InputError, match="needs TTSP's `local` extra"):
        plan_llama_cpp(Settings(), Path())


def test_too_little_memory_has_no_plan():
    assert [plan_llama(need, Settings(), 2 * GIB) for need in OFFICIAL.values()] == [None, None]


def test_a_stock_chat_openai_answers(llama):
    model = ChatOpenAI(model="pocket-qwen3-vl", base_url=llama.base_url, api_key=llama.api_key)
    scene, settings = draw_scene(FIRST_UNSEEN_SEED), Settings(view_tokens=16, rounds=2, width=4)
    result = ask(scene.image, QUESTION, settings=settings, model=model)
    assert result.answer == scene.colour and result.traces[0]["boxes"]
    assert result.settings["top_logprobs"] == 256
