"""Each baseline against values worked out by hand."""

import json
import math
from pathlib import Path

import pytest

from tests.bodies import is_first_turn, is_later_turn
from tests.builders import trace, turn
from ttsp.cli.main import main
from ttsp.evaluation.methods import METHODS, rtwi, trt
from ttsp.evaluation.methods.votes import lowest_group_confidence
from ttsp.evaluation.results.log import read_logs
from ttsp.settings import RunSettings
from ttsp.simulator.config import Fault


def votes(method, traces, backbone="qwen3-vl"):
    return METHODS[method].vote({"traces": traces, "backbone": backbone}, RunSettings())


def having(answer, **stats):
    return trace(answer, turns=[turn(**stats)])


def test_base_is_the_first_trace_even_if_it_has_no_answer():
    assert votes("base", [trace("B"), trace("A"), trace("A")]) == {"B": 1}
    assert votes("base", [trace(None), trace("A")]) == {}


def test_sc_counts_answers_and_breaks_a_tie_by_first_appearance():
    traces = [trace(None), trace(None), trace(None), *map(trace, "BAABC")]
    assert list(votes("sc", traces).items()) == [("B", 0.4), ("A", 0.4), ("C", 0.2)]


def test_cisc_weights_by_the_softmax_of_response_probability():
    traces = [having(a, mean_logprob=math.log(p)) for a, p in [("A", 0.9), ("B", 0.1), ("B", 0.2)]]
    # e^0.9 = 2.459603 against e^0.1 + e^0.2 = 2.326574
    assert votes("cisc", traces) == pytest.approx({"A": 0.513897, "B": 0.486103}, abs=1e-6)


def test_self_certainty_is_a_borda_vote():
    traces = [having(a, mean_certainty=c) for a, c in [("B", 1), ("A", 9), ("B", 2), ("A", 5)]]
    # √4 + √3 = 3.732051 against √2 + √1 = 2.414214
    assert votes("self-certainty", traces) == pytest.approx(
        {"A": 0.607206, "B": 0.392794}, abs=1e-6
    )


def test_deepconf_keeps_the_top_tenth_and_weights_by_the_lowest_group():
    spanning = trace("A", turns=[turn(confidences_top20=[9, 1]), turn(confidences_top20=[2, 8])])
    assert lowest_group_confidence(spanning, window=2) == 1.5
    assert lowest_group_confidence(spanning) == 5
    traces = [having(a, confidences_top20=[c]) for a, c in [("A", 12), ("B", 8), *[("C", 1)] * 18]]
    assert votes("deepconf", traces) == {"A": 0.6, "B": 0.4}


def staged(answer, *entropies):
    return trace(answer, turns=[turn([entropy] * 5) for entropy in entropies])


def test_rtwi_filters_each_stage_and_weights_the_leap():
    traces = [staged("A", 0.3, 0.1), staged("B", 0.2, 0.2), staged("C", 0.9, 0.05)]
    traces += [staged("D", 0.1, 0.9), staged("D", 0.8, 0.8), staged("E", 0.25)]
    # t1 = −0.5 and t2 = −0.25, so C and both D fall. Leaps: A 0.2/0.4, B 0, and E 0.25/0.5.
    total = 2 * math.exp(0.5) + 1
    expected = {"A": math.exp(0.5) / total, "E": math.exp(0.5) / total, "B": 1 / total}
    assert votes("rtwi", traces) == pytest.approx(expected, abs=1e-5)
    sharper = votes("rtwi", traces, "qwen3-vl-thinking")
    assert sharper["B"] == pytest.approx(1 / (2 * math.exp(5) + 1), abs=1e-5)


def test_rtwi_picks_the_k_with_the_widest_gap_and_falls_back_to_a_majority():
    looking, answering = [1.0] * 5 + [0.0] * 5, [1.0] + [0.0] * 9
    assert rtwi.choose_positions([(looking, answering)]) == 5  # Gaps 1/2, 2/3, 3/4, 4/5, 4/6, ...
    assert rtwi.choose_positions([]) == 32
    assert votes("rtwi", [staged("A", 0.1, 0.9), staged("B", 0.9, 0.1)]) == {"A": 0.5, "B": 0.5}


def test_the_unweighted_ablation_is_a_majority_of_the_retained():
    traces = [trace("A", -0.1), trace("B", -3), trace("B", -3), trace("A")]
    assert votes("ttsp-no-weights", traces) == {"B": 2 / 3, "A": 1 / 3}


def test_trt_selects_the_plurality_and_one_trace_for_each_other_answer():
    traces = [trace(answer, name=f"t{n}") for n, answer in enumerate(["x", "Y", None, "y"])]
    assert [chosen["id"] for chosen in trt.select(traces)] == ["t1", "t0"]


def run_scripted(simulator, question, method, answers):
    """Three steps of three traces, which give `answers` in the order in which they start."""
    simulator.config.faults += [
        Fault("say", is_first_turn, times=1, message={"content": f"\\boxed{{{a}}}"})
        for a in answers
    ]
    Path("data.csv").write_text(f"image,question\n{question['image']},Which?\n")
    flags = ["--rounds", "3", "--width", str(len(answers) // 3), "--base-url", simulator.base_url]
    assert main(["eval", "data.csv", "--out", "out", "--method", method, *flags]) == 0
    assert not any(map(is_later_turn, simulator.requests))
    prompts = [json.dumps(body["messages"]) for body in simulator.requests if is_first_turn(body)]
    return read_logs(Path("out")).result("1", method), prompts


def test_self_refine_revises_with_the_criticism_and_its_last_answer_stands(simulator, question):
    result, prompts = run_scripted(simulator, question, "self-refine", ["first", "second", ""])
    assert votes("self-refine", result["traces"]) == {"second": 1}
    assert ["few labels" in prompt for prompt in prompts] == [False, True, True]
    assert "first" in prompts[1] and "second" in prompts[2]
    assert result["usage"]["audit_completion_tokens"] == 2 * 16


def test_trt_carries_the_selection_and_what_it_set_aside(simulator, question):
    answers = ["ant", "ant", "bee", "cat", "cat", "dog", "elk", "fox", "fox"]
    result, prompts = run_scripted(simulator, question, "trt", answers)
    assert votes("trt", result["traces"]) == {"fox": 1} and len(result["traces"]) == 9
    assert "boxed{ant}" in prompts[3] and "boxed{cat}" in prompts[8]
    assert "bee" in prompts[8] and "dog" in prompts[8] and "dog" not in prompts[3]


def test_rtwi_counts_unanswered_traces_in_its_thresholds():
    answering = [staged("A", 0.1, 0.1), staged("B", 0.5, 0.5)]
    assert votes("rtwi", answering).keys() == {"A"}
    assert votes("rtwi", [*answering, *[staged(None, 0.9, 0.9)] * 2]).keys() == {"A", "B"}


def test_rtwi_tries_the_lower_end_of_an_empty_range():
    long, short = ([1.0] * 60 + [0.0] * 290, [0.0] * 350), ([1.0] * 20, [0.0] * 20)
    assert rtwi.choose_positions([long] * 31 + [short]) == 67
