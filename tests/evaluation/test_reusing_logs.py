import shutil
from pathlib import Path

import pytest

from tests.evaluation.outputs import summary


def test_shards_merge_to_the_whole(evaluate, simulator):
    evaluate(out="whole")
    for part in (1, 2):
        evaluate("--shard", f"{part}/2", out=f"part{part}")
    simulator.requests.clear()
    assert evaluate(data="part1 part2 part1", out="merged")[0] == 0
    shutil.copytree("part2", "part1", dirs_exist_ok=True)
    assert evaluate(out="part1")[0] == 0 and simulator.requests == []
    assert summary("merged") == summary("whole") == summary("part1")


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
    changed = [
        "--method",
        "ttsp",
        "--method",
        "ttsp-no-ledger",
        "--method",
        "rtwi",
        "--vote-temperature",
        0,
    ]
    evaluate("--width", 4)
    evaluate("--width", 4, *changed, out="direct")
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
