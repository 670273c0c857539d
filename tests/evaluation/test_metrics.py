import pytest

from tests.builders import NO_USAGE, trace, turn
from ttsp.evaluation.data.benchmarks import BENCHMARKS, Benchmark
from ttsp.evaluation.methods import METHODS
from ttsp.evaluation.results.metrics import accuracy, paired_difference, wilson_interval
from ttsp.evaluation.results.outcome import Outcome, grounding_miou, judge
from ttsp.evaluation.results.paper import paper_figure
from ttsp.evaluation.results.scoring import is_correct
from ttsp.settings import RunSettings


def test_each_benchmark_counts_copies_by_its_own_rule():
    marks = [
        ("q", "0", True),
        ("q", "1", False),
        ("r", "0", True),
        ("s", "0", True),
        ("t", "0", None),
    ]
    outcomes = [Outcome({"group": g, "rotation": r}, "", correct) for g, r, correct in marks]
    assert accuracy(outcomes, BENCHMARKS["mmbench"]) == pytest.approx(200 / 3)
    assert accuracy(outcomes, BENCHMARKS["hrbench-4k"]) == 50
    assert accuracy(outcomes[-1:], Benchmark()) is None


def test_intervals():
    assert wilson_interval(80, 10) == pytest.approx([49.016, 94.332], abs=1e-3)
    ours, theirs = (
        dict(zip("abcd", [1, 1, 1, 0], strict=True)),
        dict(zip("abcd", [1, 0, 1, 0], strict=True)),
    )
    gap, interval = paired_difference(ours, theirs)
    assert (gap, interval) == (25, pytest.approx([25 - 48.999, 25 + 48.999], abs=1e-3))


def test_miou_takes_each_true_boxs_best_match():
    traces = [trace("A", turns=[turn(boxes=[box])]) for box in ([0, 0, 10, 20], [5, 5, 90, 90])]
    assert grounding_miou([[0, 0, 10, 10], [200, 200, 210, 210]], traces) == 0.25
    assert grounding_miou([[0, 0, 10, 10]], []) == 0


@pytest.mark.parametrize(
    ("name", "truth", "right", "wrong"),
    [
        ("visualprobe", "The Hop Inn", "hop inn.", "Hop"),
        ("logicvista", "B, D", "D and B", "B"),
        ("logicvista", "B, D", "BD", "BCD"),
        ("logicvista", "A", "(A) True", "A shape is missing"),
        ("logicvista", "B, D", "(B) and (D)", "(B) or (D)"),
        ("logicvista", "B", "B (True)", "(B) and (D)"),
        ("logicvista", "C", "(C) 3", "(C) 3 or (D) 4"),
        ("logicvista", "3", "Option 3", "C"),
        ("mathvision", r"$\frac{\sqrt{2}}{2}$", r"\frac{1}{\sqrt{2}}", r"\sqrt{2}"),
        ("mathvision", "-3", "x-y=3-6=-3", "3"),
        ("mathvision", "11", "11 km", "12 km"),
        ("mathvision", "(3,-4)", "(3, -4)", "(-4, 3)"),
        ("mathvista", "1.2", "1.15001", "1.26"),
    ],
)
def test_free_answers_are_matched_by_rule(name, truth, right, wrong):
    example = {
        "question": "",
        "truth": truth,
        "options": [],
        "decimals": 1 if name == "mathvista" else None,
    }
    marks = [is_correct(example, answer, BENCHMARKS[name]) for answer in (right, wrong, None)]
    assert marks == [True, False, False]


def test_spellings_of_the_same_labels_vote_together():
    answers = ["A", "A", "B, D", "D and B", "BD", None]
    traces = [trace(answer, boxes=[]) for answer in answers]
    example = {"question": "", "truth": "B, D", "options": [], "boxes": []}
    scoring = METHODS["sc"], RunSettings(), BENCHMARKS["logicvista"]
    outcome = judge(
        example, {"traces": traces, "usage": NO_USAGE, "settings": RunSettings().stored()}, *scoring
    )
    assert (outcome.answer, outcome.correct) == ("B, D", True)


def test_the_papers_figure_needs_its_benchmark_backbone_and_budget():
    def figure(model="Qwen/Qwen3-VL-4B-Instruct", category="Overall", **changes):
        return paper_figure("vstar", model, "ttsp", category, RunSettings(**changes))

    assert (figure(), figure(category="Spatial", signal="probability-margin")) == (93.7, 93.4)
    assert figure("qwen3-vl-8b-instruct") == 94.8
    assert figure("pocket-qwen3-vl") is figure(width=4) is figure(category="Other") is None
    assert figure(use_ledger=False) is None
