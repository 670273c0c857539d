import json
import shutil
from pathlib import Path

import pytest

from tests.bodies import is_first_turn
from tests.evaluation.outputs import overall, summary
from ttsp import evaluate as evaluate_own
from ttsp.evaluation.results.log import read_logs


@pytest.fixture
def one_trace(evaluate, monkeypatch):
    for name in ("TTSP_ROUNDS", "TTSP_WIDTH"):
        monkeypatch.setenv(name, "1")


@pytest.mark.usefixtures("one_trace")
def test_shards_merge_to_the_whole(evaluate, simulator):
    evaluate(out="whole")
    for part in (1, 2):
        evaluate("--shard", f"{part}/2", out=f"part{part}")
    simulator.requests.clear()
    assert evaluate(data="part1 part2 part1", out="merged")[0] == 0
    shutil.copytree("part2", "part1", dirs_exist_ok=True)
    assert evaluate(out="part1")[0] == 0 and simulator.requests == []
    assert summary("merged") == summary("whole") == summary("part1")


@pytest.mark.usefixtures("one_trace")
def test_a_merge_says_what_it_lacks_and_never_replaces_traces_that_it_does_not_have(evaluate):
    for part in (1, 2):
        evaluate("--shard", f"{part}/2", out=f"part{part}")
    evaluate("--seed", 5, out="other")
    assert "Only 3 of the 6 rows" in evaluate(data="part1")[1]
    assert evaluate(data="part1 part2")[1].startswith("6 rows")
    merged = Path("out/log-derived.jsonl").read_bytes()
    for source in ("part1", "other"):
        code, shown = evaluate(data=source)
        assert code == 2 and "already holds" in shown
    assert Path("out/log-derived.jsonl").read_bytes() == merged


def test_a_variable_can_set_the_new_vote(evaluate, monkeypatch):
    evaluate("--limit", 1, "--width", 3)
    monkeypatch.setenv("TTSP_VOTE_TEMPERATURE", "0.1")
    assert evaluate(data="out", out="again")[0] == 0
    assert summary("again")["settings"] == summary()["settings"] | {"vote_temperature": 0.1}


def test_voting_again_equals_a_run_with_those_settings_and_calls_no_model(evaluate, simulator):
    changed = ["--method", "ttsp", "--method", "ttsp-no-ledger", "--method", "rtwi"]
    changed += ["--vote-temperature", 0]
    evaluate("--width", 4, "--limit", 2)
    evaluate("--width", 4, "--limit", 2, *changed, out="direct")
    simulator.requests.clear()
    assert evaluate(*changed, data="out", out="again")[0] == 0
    assert (
        evaluate("--method", "ttsp-no-ledger", "--gate-ratio", 0.9, data="out", out="gated")[0] == 0
    )
    assert summary("again") == summary("direct") and simulator.requests == []


@pytest.mark.parametrize(
    ("words", "out", "cause"),
    [
        (["--gate-ratio", 0.1], "new", "would change which traces ttsp samples"),
        (["--method", "sc", "--width", 9], "new", "Changing width"),
        (["--method", "trt"], "new", "trt needs traces that were not sampled"),
        (["--vote-temperature", 2], "out", "already holds"),
    ],
)
def test_what_would_need_new_sampling_is_refused(evaluate, words, out, cause):
    evaluate("--limit", 1)
    code, shown = evaluate(*words, data="out", out=out)
    assert code == 2 and cause in shown


def edit_rows(change):
    rows = list(map(json.loads, Path("scenes.jsonl").read_text().splitlines()))
    change(rows)
    Path("scenes.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))


def keep_two_rows():
    rows = Path("scenes.jsonl").read_text().splitlines(keepends=True)
    Path("scenes.jsonl").write_text("".join(rows[:2]))


def traces_bought(simulator):
    count = sum(map(is_first_turn, simulator.requests))
    simulator.requests.clear()
    return count


def test_a_new_label_is_scored_for_nothing_and_only_a_new_row_is_asked(evaluate, simulator):
    def relabel(rows):
        for row in rows:
            row |= {"answer": "B" if row["answer"] == "A" else "A", "category": "mended"}

    def add_and_reword(rows):
        rows.insert(0, rows[0] | {"id": "new", "question": "Which colour has the seal?"})
        rows[-1]["question"] += " Look closely."

    evaluate("--method", "ttsp")
    before, _ = overall()["ttsp"]["accuracy"], traces_bought(simulator)
    edit_rows(relabel)
    assert evaluate("--method", "ttsp")[0] == 0
    assert traces_bought(simulator) == 0
    assert overall()["ttsp"]["accuracy"] < before
    assert "mended" in {line["category"] for line in summary()["results"]}
    edit_rows(add_and_reword)
    assert evaluate("--method", "ttsp")[0] == 0
    assert (traces_bought(simulator), summary()["rows"]) == (2 * 4, 7)


def test_a_sweep_of_depth_shares_its_rounds_and_a_log_is_scored_at_fewer(evaluate, simulator):
    keep_two_rows()
    evaluate("--method", "ttsp", "--sweep", "N=1,2,3")
    assert traces_bought(simulator) == 2 * 3 * 2
    evaluate("--method", "ttsp", out="direct")
    evaluate("--method", "ttsp", "--rounds", 3, out="deep")
    simulator.requests.clear()
    assert evaluate("--rounds", 2, data="deep", out="cut")[0] == 0
    assert simulator.requests == []
    direct, swept = overall("direct")["ttsp"], overall()["ttsp rounds=2"]
    assert overall("cut")["ttsp"] == direct
    assert swept | {"variant": ""} == direct
    assert direct["prompt_tokens"] > direct["generated_tokens"]


def test_a_variant_has_its_paired_difference_from_the_papers_method(evaluate, small):
    one_round = small.changed(rounds=1)
    evaluate_own("scenes.jsonl", "own", one_round, signal=lambda trace: -len(trace["boxes"]))
    lines = overall("own")
    gap = lines["ttsp"]["accuracy"] - lines["ttsp-paper"]["accuracy"]
    assert lines["ttsp"]["versus_paper"] == pytest.approx(gap)


def test_a_deeper_sweep_buys_only_the_new_round(evaluate, simulator):
    keep_two_rows()
    evaluate("--method", "ttsp", "--rounds", 3, out="direct")
    evaluate("--method", "ttsp")
    simulator.requests.clear()
    assert evaluate("--method", "ttsp", "--sweep", "N=2,3")[0] == 0
    assert traces_bought(simulator) == 2 * 2
    assert overall()["ttsp rounds=3"] | {"variant": ""} == overall("direct")["ttsp"]


def test_rows_without_ids_are_the_files_own_after_they_are_reordered(evaluate):
    rows = list(map(json.loads, Path("scenes.jsonl").read_text().splitlines()))[:4]
    lines = [json.dumps({name: row[name] for name in row.keys() - {"id"}}) for row in rows]
    asked = []
    for order, limit in ((lines, 4), (lines[::-1], 2)):
        Path("q.jsonl").write_text("\n".join(order))
        assert evaluate("--method", "base", "--rounds", 1, "--limit", limit, data="q.jsonl")[0] == 0
        asked.append([one["images"] for one in read_logs(Path("out")).questions.values()])
    assert asked[1] == asked[0][::-1]
