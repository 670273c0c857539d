"""The real llama.cpp: views that outlive a command, loops that are cut, and progress."""

import json
import os
import re
import shutil
from pathlib import Path

import pytest

from scripts.cpu_server import POCKET_GGUF
from scripts.full_size import full_size_llama
from scripts.pocket.scenes import QUESTION
from tests.serving.test_full_size import pytestmark  # noqa: F401
from tests.serving.test_real_llama import SCENE
from ttsp import Settings, ask, build_graph, delete_run, local_engine
from ttsp.cli.main import main
from ttsp.serving.engines import kept_views, local, watch
from ttsp.serving.engines.kept_views import KeptViews
from ttsp.serving.engines.llama_launch import plan_llama_cpp


def tokens_read_first(home, model, run_id, question=QUESTION, width=1):
    """By a new engine, for its first request."""
    chosen = Settings(model=str(model), view_tokens=16, rounds=1, width=width)
    with local_engine(chosen) as settings:
        assert ask(SCENE.image, question, settings=settings, run_id=run_id).traces[0]["boxes"]
    log = (home / "llama.cpp.log").read_text()
    return int(re.search(r"prompt eval time =.*?/\s+(\d+) tokens", log)[1])


def test_a_view_outlives_its_command_but_not_its_model_its_run_or_damage(home):
    model = Path(shutil.copytree(POCKET_GGUF.parent, "models"), POCKET_GGUF.name)
    assert tokens_read_first(home, model, "a") > 16
    assert tokens_read_first(home, model, "two-slots", width=2) > 16
    delete_run("two-slots")
    assert tokens_read_first(home, model, "b", "And now?") < 16
    (state,) = home.glob("views/*/state")
    os.truncate(state, 100)
    assert tokens_read_first(home, model, "c") > 16 and state.stat().st_size > 100
    os.utime(model)
    assert tokens_read_first(home, model, "d") > 16
    delete_run("c")
    assert [mark.name for mark in home.glob("views/*/run-*")] == ["run-d"]
    assert main(["runs", "--prune-images", "0"]) == 0 and list(home.glob("views/*"))
    assert main(["runs", "--prune-images", "0", "--yes"]) == 0 and not list(home.glob("views/*"))


def test_only_a_stored_run_has_its_view_kept(home):
    with local_engine(Settings(model=str(POCKET_GGUF), view_tokens=16, rounds=1)) as settings:
        assert build_graph(settings).invoke({"image": SCENE.image, "question": QUESTION})["answer"]
    assert not list(home.glob("views/*"))


def test_a_view_that_follows_a_ledger_is_not_kept(home):
    paper = Settings(model=str(POCKET_GGUF), view_tokens=16, preset="paper", rounds=2, width=4)
    with local_engine(paper) as settings:
        assert ask(SCENE.image, QUESTION, settings=settings).ledgers[0]["confirmed"]
    assert len(list(home.glob("views/*"))) == 1


def test_a_llama_server_that_cannot_save_a_slot_still_answers(monkeypatch, caplog):
    def without_saving(*arguments, **options):
        llama = plan_llama_cpp(*arguments, **options)
        llama.launch.arguments[llama.launch.arguments.index("--slot-save-path") + 1] = "/no/folder"
        return llama

    monkeypatch.setattr(local, "plan_llama_cpp", without_saving)
    with local_engine(Settings(model=str(POCKET_GGUF), view_tokens=16, rounds=1)) as settings:
        assert ask(SCENE.image, QUESTION, settings=settings).answer
    assert caplog.text.count("cannot save what it has read") == 1


def test_the_views_that_were_used_longest_ago_make_room(home, monkeypatch):
    monkeypatch.setattr(kept_views, "MOST_BYTES", 250)
    views = KeptViews(home, "engine")
    for age, name in enumerate("abc"):
        Path(name).write_bytes(bytes(100))
        os.utime(name, (age, age))
        views.keep(name, Path(name), "run")
    assert [views.lend(name, Path(f"{name}.lent")) for name in "abc"] == [None, 100, 100]


@pytest.mark.parametrize(
    ("opening", "status"), [(r"So it is \boxed{red}.", "answered"), ("Well.", "truncated")]
)
def test_a_loop_is_cut_and_its_answer_keeps_its_logprobs(tmp_path, opening, status):
    grammar = f'root ::= {json.dumps(opening)} loop\nloop ::= " Let me check it again." loop'
    with full_size_llama(tmp_path, "qwen3_vl") as engine:
        settings = Settings(base_url=engine.base_url, rounds=1, width=1, turn_tokens=40_000)
        looping = settings.changed(extra_body={"grammar": grammar, "tool_choice": "none"})
        result = ask(SCENE.image, QUESTION, settings=looping)
    (trace,) = result.traces
    assert (trace["status"], trace["turns"][0]["looped"]) == (status, True)
    assert result.usage["completion_tokens"] < 10_000
    assert (trace["score"] is not None) == (status == "answered")


def test_progress_through_an_image_is_reckoned_from_the_words_before_it(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(watch.time, "monotonic", lambda: now[0])
    reading, shares = watch.Prefill(1400, began=0), []
    assert reading.report()["seconds_left"] is None
    now[0] = 20
    reading.note(400)
    assert reading.report()["seconds_left"] == pytest.approx(50 * watch.IMAGE_TO_TEXT_COST)
    for now[0] in range(20, 200, 20):
        shares.append(reading.report()["share"])
    assert shares == sorted(set(shares)) and shares[0] == pytest.approx(2 / 7) and shares[-1] < 1
