import json
from pathlib import Path

import pytest

from ttsp.cli.main import main
from ttsp.simulator.config import Config, Fault
from ttsp.simulator.server import Simulator


def is_judging(body):
    return "accepted_answers" in json.dumps(body["messages"])


def overall(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())["results"][0]


@pytest.fixture
def paraphrased(evaluate):
    """Free questions whose references the rule cannot match. The judge likes only the first."""
    rows = [{"image": "0.png", "question": "Which colour?", "answer": a} for a in ("a hue", "soup")]
    Path("free.jsonl").write_text("\n".join(map(json.dumps, rows)))
    return [
        Fault(
            "say",
            lambda b: is_judging(b) and "hue" in json.dumps(b),
            message={"content": "\\boxed{right}"},
        ),
        Fault("say", is_judging, message={"content": "Wrong."}),
    ]


def test_the_judge_is_asked_once_and_both_scores_are_shown(evaluate, simulator, paraphrased):
    simulator.config.faults += paraphrased
    for _ in range(2):
        code, said = evaluate("--judge", "--method", "ttsp", data="free.jsonl")
        assert (code, overall()["accuracy"], overall()["judged_accuracy"]) == (0, 0, 50)
    assert [overall()[key][0]["accuracy"] for key in ("selective", "judged_selective")] == [0, 50]
    assert sum(map(is_judging, simulator.requests)) == 2 and "judge" in said
    assert Path("out/log.jsonl").read_text().count('"type":"verdict"') == 2
    assert evaluate(data="out", out="merged")[0] == 0 and overall("merged")["judged_accuracy"] == 50


def test_saved_traces_can_be_judged_elsewhere_without_our_key(evaluate, paraphrased, monkeypatch):
    assert evaluate(data="free.jsonl")[0] == 0 and "judged_accuracy" not in overall()
    monkeypatch.setenv("TTSP_API_KEY", "ours")
    with Simulator(Config(api_key="ours")) as other:
        assert evaluate("--judge-base-url", other.base_url, data="out", out="again")[0] == 1
    monkeypatch.setenv("TTSP_JUDGE_API_KEY", "theirs")
    with Simulator(Config(api_key="theirs", faults=paraphrased[:1])) as other:
        assert evaluate("--judge-base-url", other.base_url, data="out", out="again")[0] == 0
    assert (overall("again")["judged_accuracy"], overall("again")["unjudged"]) == (50, 1)


def test_the_curve_foretells_what_abstaining_gives(evaluate):
    assert "Confidence at least" not in evaluate("--width", 4, "--method", "ttsp")[1]
    assert "Confidence at least" in Path("out/summary.md").read_text()
    (usual,) = [point for point in overall()["by_confidence"] if point["threshold"] == 0.5]
    assert usual["answered"] == pytest.approx(100 * overall()["trusted"] / 6)
    points = overall()["selective"]
    answered = [point["answered"] for point in points]
    assert answered == sorted(answered, reverse=True) and answered[0] == 100 > answered[-1]
    assert all(point["accuracy_low"] < point["accuracy"] for point in points)
    assert (
        main(["eval", "out", "--out", "sure", "--abstain-below", str(points[-1]["threshold"])]) == 0
    )
    assert overall("sure")["accuracy"] == pytest.approx(points[-1]["accuracy"] * answered[-1] / 100)
    assert "is withheld" in Path("sure/summary.md").read_text()
    assert main(["report", "out"]) == 0 and "as it abstains" in Path("out/report.html").read_text()
