import json
import shutil
from collections import Counter
from pathlib import Path

import pytest

from tests.bodies import has_ledger, images_in, is_audit, is_first_turn, is_later_turn, is_turn
from tests.commands import ROOT, spawn, wait_for
from tests.evaluation.outputs import overall, predictions, samples, summary
from ttsp.evaluation.methods import METHODS
from ttsp.simulator.config import Fault


def test_all_methods_run_at_a_matched_number_of_traces_from_five_samplings(evaluate, simulator):
    code, shown = evaluate("--method", "all", "--limit", 3)
    lines = overall()
    assert code == 0 and "approximated" in shown
    assert list(lines) == [name for name in METHODS if name != "ttsp-paper"]
    assert sum(map(is_first_turn, simulator.requests)) == 3 * 5 * 4
    assert {len(line["result"]["traces"]) for line in samples()} == {4}
    runs = [line["result"] for line in samples() if line["sampling"] == "ttsp"]
    spent = sum(run["usage"]["completion_tokens"] for run in runs)
    assert lines["ttsp"]["generated_tokens"] == pytest.approx(spent / 3)
    assert lines["base"]["generated_tokens"] < lines["sc"]["generated_tokens"] / 2
    assert lines["ttsp"]["versus_sc"] == pytest.approx(
        lines["ttsp"]["accuracy"] - lines["sc"]["accuracy"]
    )
    assert [0 < stats["miou"] < 100 for stats in lines["ttsp"]["rounds"]] == [True, True]
    assert {line["category"] for line in summary()["results"]} == {
        "Overall",
        "easy",
        "medium",
        "hard",
    }
    right = sum(row["answer"] == row["truth"] for row in predictions() if row["method"] == "ttsp")
    assert lines["ttsp"]["accuracy"] == pytest.approx(100 * right / 3)
    assert "| self-refine |" in Path("out/summary.md").read_text()
    assert "| ttsp | easy |" in Path("out/summary.md").read_text().partition("By round and")[2]
    assert "round2_miou" in Path("out/summary.csv").read_text()


def test_the_baselines_pool_is_fresh_and_the_gate_ablation_keeps_all(evaluate, simulator):
    evaluate("--method", "sc", "--method", "ttsp-no-ledger", "--limit", 1, "--width", 5)
    assert not any(is_audit(body) or has_ledger(body) for body in simulator.requests)
    evaluate("--method", "ttsp-no-gate", "--limit", 1, "--width", 5)
    assert [sum(t["retained"] for t in line["result"]["traces"]) for line in samples()] == [6, 10]


@pytest.mark.slow
def test_after_kills_and_a_torn_line_no_row_is_lost_or_doubled(evaluate):
    evaluate(out="unbroken")
    log = Path("out/log.jsonl")
    for done in (2, 7):
        process = spawn("eval", "scenes.jsonl", "--out", "out", "--concurrency", 2)
        wait_for(
            lambda done=done: log.exists() and log.read_text().count('"type":"sample"') >= done
        )
        process.kill()
        process.communicate()
    with log.open("a") as file:
        file.write('{"id":"6","sampling":"ttsp","result":{"ans')
    assert evaluate()[0] == 0
    assert list(Counter((line["id"], line["sampling"]) for line in samples()).values()) == [1] * 12
    assert summary() == summary("unbroken")


def test_a_failed_question_counts_as_wrong_and_is_retried(evaluate, simulator):
    def is_about_the_first(body):
        first = images_in(simulator.requests[0])[0]["uuid"]
        return is_turn(body) and images_in(body)[0]["uuid"] == first

    simulator.config.faults.append(Fault("error", is_about_the_first, status=400))
    code, shown = evaluate("--method", "sc", "--concurrency", 1)
    assert (code, overall()["sc"]["scored"], overall()["sc"]["failed"]) == (1, 6, 1)
    assert "HTTP 400" in shown and predictions()[0]["correct"] == "False"
    simulator.config.faults.clear()
    simulator.requests.clear()
    assert evaluate("--method", "sc")[0] == 0 and overall()["sc"]["failed"] == 0
    assert sum(map(is_first_turn, simulator.requests)) == 4


def test_an_outage_stops_the_run_and_keeps_the_denominator(evaluate, simulator):
    simulator.config.faults.append(
        Fault("error", lambda body: len(simulator.requests) > 30, status=503)
    )
    code, shown = evaluate("--method", "sc", "--concurrency", 1, "--retries", 0)
    assert code == 1 and "same command" in shown and len(simulator.requests) < 40
    assert evaluate(data="out", out="view")[0] == 1
    assert overall("view")["sc"]["scored"] == 6 > overall("view")["sc"]["failed"] > 0


def test_another_evaluation_in_the_same_folder_is_refused(evaluate, simulator):
    evaluate("--limit", 1)
    before = Path("out/log.jsonl").read_bytes()
    refusals = {"width is 2, not 3": evaluate("--width", 3)}
    simulator.config.model = "simulated-other"
    refusals["the model is"] = evaluate()
    for cause, (code, shown) in refusals.items():
        assert (code, cause in shown) == (2, True)
    assert Path("out/log.jsonl").read_bytes() == before


def test_a_finished_folder_refuses_another_model_or_extra_body(evaluate):
    evaluate("--limit", 1)
    for flag, value in [("--model", "another"), ("--extra-body", '{"temperature": 0}')]:
        code, shown = evaluate("--limit", 1, flag, value)
        assert code == 2 and "another evaluation" in shown


def test_a_benchmarks_name_does_not_mean_a_folder_of_that_name(evaluate, monkeypatch):
    evaluate("--limit", 1, out="vstar")
    Path("hub").mkdir()
    row = {"image": "../0.png", "text": "Q\n(A) x\n(B) y", "label": "A"}
    Path("hub/test_questions.jsonl").write_text(json.dumps(row))
    monkeypatch.setattr("huggingface_hub.snapshot_download", lambda *_, **__: "hub")
    assert "row of vstar" in (shown := evaluate(data="vstar")[1]) and "are shuffled" in shown
    assert "rows of your data" in evaluate(data="./vstar", out="again")[1]


def test_a_sweep_samples_only_what_differs(evaluate):
    evaluate(
        "--method",
        "ttsp",
        "--method",
        "sc",
        "--sweep",
        "K=2,3",
        "--sweep",
        "alpha=0,1",
        "--limit",
        1,
    )
    assert len(overall()) == 8 and len(overall()["sc width=3"]["rounds"]) == 2
    sampled = {
        line["sampling"]: [t["pool"][0] for t in line["result"]["traces"]] for line in samples()
    }
    assert {name: "".join(pools) for name, pools in sampled.items()} == {
        "ttsp": "fffg",
        "pool": "ffff",
        "ttsp width=3": "fffffg",
        "pool width=3": "ffffff",
        "ttsp fresh_ratio=0.0": "ffgg",
        "ttsp fresh_ratio=1.0": "ffff",
    }


def test_without_answers_it_writes_predictions_that_a_spreadsheet_will_not_run(evaluate, simulator):
    Path("mine.csv").write_text("id,image,question,category\n-1,0.png,@SUM(A1),<b>|x\n")
    simulator.config.faults.append(
        Fault("say", is_later_turn, message={"content": "\\boxed{=1+1}"})
    )
    assert evaluate("--method", "ttsp", data="mine.csv")[0] == 0
    (row,) = predictions()
    assert (row["id"], row["question"], row["answer"], row["correct"]) == (
        "-1",
        "'@SUM(A1)",
        "'=1+1",
        "",
    )
    assert (
        overall()["ttsp"]["accuracy"] is None and r"\<b\>\|x" in Path("out/summary.md").read_text()
    )


def test_predictions_use_the_files_own_letters(evaluate, simulator):
    Path("mine.csv").write_text("image,question,A,B,C,answer\n0.png,Q,x,,z,C\n")
    simulator.config.faults.append(Fault("say", is_turn, message={"content": "\\boxed{z}"}))
    evaluate("--method", "sc", data="mine.csv")
    assert [(row["answer"], row["truth"], row["correct"]) for row in predictions()] == [
        ("C", "C", "True")
    ]


def test_a_users_own_files_in_the_output_folder_are_not_overwritten(evaluate):
    Path("summary.md").write_text("Mine")
    code, shown = evaluate(out=".")
    assert (code, Path("summary.md").read_text()) == (2, "Mine") and "overwritten" in shown


@pytest.mark.parametrize(
    ("columns", "warning"),
    [("options,Expected", "No row has an answer"), ("Alternatives,answer", "has no options")],
)
def test_a_column_that_was_not_recognised_is_warned_of(evaluate, columns, warning):
    Path("mine.csv").write_text(f"image,question,{columns}\n0.png,Q,red|blue,B\n")
    assert warning in evaluate("--method", "base", data="mine.csv")[1]
    Path("good.csv").write_text("image,question,options,answer\n0.png,Q,red|blue,B\n")
    assert "Warning" not in evaluate("--method", "base", data="good.csv", out="good")[1]


def test_a_bad_row_stops_it_before_any_request(evaluate, simulator):
    Path("5.png").unlink()
    code, shown = evaluate()
    assert (code, simulator.requests) == (2, []) and "scenes.jsonl, line 6" in shown


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5, 6])
def test_a_log_in_each_format_still_opens_and_a_later_one_is_refused(evaluate, version):
    shutil.copytree(ROOT / f"tests/fixtures/format-{version}/evaluation", "old")
    assert evaluate(data="old")[0] == 0
    for now, then in zip(summary()["results"], summary("old")["results"], strict=True):
        assert now.items() >= then.items()
    with Path("old/log.jsonl").open("a") as file:
        file.write('{"format_version": 99, "type": "novelty"}\n')
    code, shown = evaluate(data="old")
    assert code == 1 and "Upgrade TTSP" in shown
