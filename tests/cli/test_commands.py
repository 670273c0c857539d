import json
import os
import re
from pathlib import Path
from unittest.mock import Mock

import pytest
from PIL import Image

from tests.bodies import is_audit, is_later_turn, is_turn
from tests.commands import ask_arguments, spawn
from ttsp import Settings, ask, build_graph, list_runs
from ttsp.cli.flags import flag_of
from ttsp.cli.main import COMMANDS, main
from ttsp.simulator.config import Fault


@pytest.fixture
def ttsp(simulator, monkeypatch, capsys, no_engine):
    for name, value in {"BASE_URL": simulator.base_url, "ROUNDS": "2", "WIDTH": "4"}.items():
        monkeypatch.setenv(f"TTSP_{name}", value)

    def run(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


def test_ask_shows_progress_then_the_answer_votes_evidence_and_tokens(ttsp, question, scene):
    code, out, err = ttsp(
        *ask_arguments(question), "--annotate", "new/out.png", "--report", "r.html"
    )
    assert code == 0 and out.startswith(f"{scene.answer}. {scene.colour}\n")
    assert "%" in out and f"The seal is {scene.colour}" in out and "in audits" in out
    assert "Round 1/2: kept 3 of 4" in err and "Round 2/2" in err and "Round" not in out
    assert Image.open("new/out.png").size == (768, 480) and Path("r.html").stat().st_size > 10_000


def test_json_has_the_documented_fields(ttsp, question):
    result = json.loads(
        ttsp("ask", question["image"], "--json", "Which?", "--vote-temperature", "inf")[1]
    )
    assert result.keys() >= {"format_version", "run_id", "answer", "votes", "ledgers", "usage"}
    assert result["traces"][0].keys() >= {
        "id",
        "round",
        "pool",
        "score",
        "retained",
        "answer",
        "status",
        "boxes",
    }


def test_an_outage_says_how_to_resume_and_runs_lists_and_deletes(ttsp, simulator, question, scene):
    simulator.config.faults.append(Fault("error", is_audit, times=1, status=503))
    code, out, err = ttsp(*ask_arguments(question), "--run-id", "one", "--retries", 0)
    assert (code, out) == (1, "") and "ttsp resume one" in err
    assert "unfinished" in ttsp("runs")[1]
    assert json.loads(ttsp("resume", "one", "--json")[1])["answer"] == scene.answer
    assert ttsp("runs")[1].rstrip().endswith(f"-> {scene.answer}")
    assert ttsp("report", "one")[:2] == (0, "ttsp-one.html\n")
    assert ttsp("runs", "--delete", "one")[0] == 0 and ttsp("runs", "--json")[1] == "[]\n"


def test_no_answer_exits_1_with_the_reason(ttsp, simulator, question):
    simulator.config.faults.append(Fault("truncate", is_turn))
    code, out, _ = ttsp(*ask_arguments(question))
    assert code == 1 and out.startswith("No trace gave a usable answer.")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["ask", "missing.png", "Q"], "missing.png cannot be read"),
        (["ask", "scene.png", "scene.png"], "The question comes last"),
        (["ask", "scene.png", "Q." * 500, "--option", "red,blue"], "once for each"),
        (["ask", "scene.png", " "], "question is empty"),
        (["ask", "scene.png", "Q", "--width", "many"], "width: Input should be a valid integer"),
        (["ask", "scene.png", "Q", "--extra-body", "{"], "--extra-body"),
        (["ask", "scene.png", "Q", "--annotate", "out.pdf"], "must end in .png"),
        (["ask", "scene.png", "Q", "--report", "."], "cannot be written"),
        (["ask", "scene.png", "Q", "--report", "scene.png"], "must end in .html"),
        (["ask", "scene.png", "Q", "--annotate", "scene.png"], "overwrite"),
        (["ask", "scene.png", "Q", "--review"], "review step"),
        (["ask", "scene.png", "What", "is", "it?"], "in quotes: 'What is it?'"),
        (["ask", "scene.png", "Q", "--widht", "4"], "Did you mean --width?"),
        (["ask", "scene.png", "Q", "--pages", "3-1"], "1,4-6"),
        (["proxy", "--host", "0.0.0.0"], "TTSP_PROXY_KEY"),
        (["resume", "nothing"], "no run nothing"),
        (["report", "no/such"], "neither"),
        (["serve"], "`gpu` extra"),
    ],
)
def test_bad_input_exits_2_and_costs_nothing(ttsp, simulator, question, home, words, cause):
    code, out, err = ttsp(*words)
    assert (code, out, simulator.requests, home.exists()) == (2, "", [], False) and cause in err
    assert len(err.splitlines()) <= 3


def test_without_an_endpoint_the_choices_take_three_lines(ttsp, question, monkeypatch):
    monkeypatch.delenv("TTSP_BASE_URL")
    code, _, err = ttsp(*ask_arguments(question))
    assert code == 2 and len(err.splitlines()[1:]) == 3 and "ttsp demo" in err


def test_text_cannot_drive_the_terminal(ttsp, simulator, question):
    text = "[/bold]\x1b[2J\x9b:smile:"
    simulator.config.faults.append(
        Fault("say", is_later_turn, message={"content": f"\\boxed{{{text}}}"})
    )
    shown = "".join([*ttsp("ask", question["image"], text)[1:], ttsp("runs")[1]])
    assert "\x1b" not in shown and "\x9b" not in shown
    assert shown.count(r"[/bold]\x1b[2J\x9b:smile:") >= 4


def test_the_demo_says_that_it_is_simulated_and_ignores_the_users_endpoint(ttsp, simulator):
    code, out, err = ttsp("demo", "--scene", 0)
    assert code == 0 and "simulated" in err and out and simulator.requests == []
    assert "Simulated model" in Path("ttsp-demo.html").read_text()


def test_every_command_has_help_and_every_setting_a_flag(ttsp):
    assert {ttsp(command, "--help")[0] for command in COMMANDS} == {0}
    short, usage = ttsp("ask", "--help")[1], ttsp("ask", "--help-all")[1]
    assert len(re.findall("(?m)^  -", short)) <= 15 and len(short.splitlines()) < 50
    assert all(flag_of(name) in usage for name in Settings.model_fields)


def test_ctrl_c_during_the_first_imports_is_no_traceback(ttsp, monkeypatch):
    monkeypatch.setattr("ttsp.cli.main.import_module", Mock(side_effect=KeyboardInterrupt))
    assert ttsp("ask", "scene.png", "Q") == (130, "", "Interrupted.\n")


def test_listing_and_deleting_runs_import_no_langgraph(stored, question):
    ask(**question, settings=stored, run_id="old")
    store = ["--checkpoint", stored.checkpoint.get_secret_value()] if stored.checkpoint else []
    for flags in ([], ["--delete", "old"]):
        process = spawn("runs", *store, *flags, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
        imports = process.communicate()[1]
        assert process.returncode == 0 and "ttsp.runs.listing" in imports
        assert not re.search("langgraph|langchain|openai|PIL", imports)


def test_pruning_says_what_it_would_free_and_spares_what_is_in_use(ttsp, small, question, home):
    graph = build_graph(small)
    for image in (question["image"], Image.new("RGB", (9, 9))):
        graph.invoke(question | {"image": image})
    for path in home.glob("images/*/*"):
        os.utime(path, (0, 0))
    used = graph.invoke(question)["result"]["images"][0]["digest"]
    said = ttsp("runs", "--prune-images", 30)[1]
    assert said.startswith("1 image, ") and "no longer resume" in said
    assert len(list(home.glob("images/*/*"))) == 2
    assert ttsp("runs", "--prune-images", 30, "--yes")[1].startswith("Deleted 1 image")
    assert [path.name for path in home.glob("images/*/*")] == [used]


def test_an_unknown_id_does_not_keep_other_runs_from_being_deleted(small, question, capsys):
    ask(**question, settings=small, run_id="mine")
    assert main(["runs", "--delete", "absent", "mine"]) == 2 and list_runs() == []
    assert "no run absent" in capsys.readouterr().err
