import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.builders import trace, turn
from ttsp.method.entropy import Logprobs, critical_entropy_score, summarise, token_entropies
from ttsp.method.signals import reliabilities
from ttsp.settings import RunSettings


def test_entropy_is_over_the_renormalised_candidates():
    rows = np.log([[0.2, 0.1, 0.1], [0.01, 0.01, 0.01]])
    assert token_entropies(rows) == pytest.approx([1.5 * math.log(2), math.log(3)])


@pytest.mark.parametrize("masked", [-9999.0, -np.inf, np.nan])
def test_masked_candidates_have_no_mass(masked):
    logprobs = Logprobs.from_rows(["a"], np.array([-1.0]), np.array([[masked, -1.0, -1.0]]))
    stats = summarise(logprobs, detail=True)
    assert stats["entropies"] == [0.693147]
    assert stats["confidences_top20"] == [1.0]


@given(st.lists(st.floats(-9999, 0), min_size=1, max_size=20))
def test_entropy_lies_between_zero_and_log_k(row):
    assert 0 <= token_entropies(np.array([row]))[0] <= math.log(len(row)) + 1e-9


def test_score_is_minus_the_mean_of_the_largest_entropies():
    assert critical_entropy_score([0.1, 0.9, 0.2, 0.5], 2) == pytest.approx(-0.7)
    assert critical_entropy_score([0.1, 0.3], 128) == pytest.approx(-0.2)


def test_answer_statistics_come_from_the_last_box():
    tokens = ["\\boxed{", "A", "}", " \\boxed", "{re", "d", "}"]
    chosen = np.array([1, 0.1, 1, 1, 0.6, 0.5, 1])
    top = np.log(np.stack([np.full(7, 0.05), chosen], axis=1))  # Not sorted, as vLLM's are not.
    stats = summarise(Logprobs.from_rows(tokens, np.log(chosen), top))
    assert stats["answer_probability"] == pytest.approx(0.3)
    assert stats["answer_margin"] == pytest.approx(0.55)
    assert stats["mean_probability"] == pytest.approx(5.2 / 7)
    assert stats["mean_logprob"] == pytest.approx(math.log(0.03) / 7)


def test_certainty_is_zero_for_a_uniform_distribution_and_grows_with_skew():
    def certainty(*row):
        return summarise(Logprobs.from_rows(["a"], np.zeros(1), np.log([row])))["mean_certainty"]

    assert certainty(0.5, 0.5) == pytest.approx(0)
    assert certainty(0.9, 0.1) == pytest.approx(-math.log(0.6))


@pytest.mark.parametrize(
    ("signal", "expected"),
    [
        ("entropy", -0.7),
        ("answer-probability", 0.8),
        ("probability-margin", 0.7),
        ("mean-token-probability", 0.6),
        ("length-normalised-probability", math.exp(-1.25)),
        ("agreement", 2 / 3),
    ],
)
def test_each_signal_reads_every_turn_that_it_should(signal, expected):
    zooming = turn([0.9, 0.1, 0.0], mean_probability=0.5, mean_logprob=-1.0)
    answering = turn(
        [0.5], mean_probability=0.9, mean_logprob=-2.0, answer_probability=0.8, answer_margin=0.7
    )
    own = trace("Red", turns=[zooming, answering])
    settings = RunSettings(signal=signal, critical_tokens=2)
    peers = [own | {"answer": colour} for colour in ("red", "blue")]
    score, *_ = reliabilities([own, *peers], settings)
    assert score == pytest.approx(expected)
