import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.builders import trace
from ttsp.method.vote import weighted_vote, winner

TRACES = [trace("A", -0.1), trace("B", -1.0), trace("B", -1.2), trace("C", -0.01, retained=False)]


def test_votes_are_weighted_by_the_exponential_of_the_score():
    # e^-0.1 = 0.904837 against e^-1 + e^-1.2 = 0.669074
    assert weighted_vote(TRACES, 1) == pytest.approx({"A": 0.574897, "B": 0.425103}, abs=1e-6)


@pytest.mark.parametrize("temperature", [0, 5e-324, 1e-9])
def test_a_vanishing_temperature_is_best_of_n(temperature):
    assert weighted_vote(TRACES, temperature) == {"A": 1.0, "B": 0.0}


def test_an_infinite_temperature_is_a_majority():
    assert list(weighted_vote(TRACES, math.inf).items()) == [("B", 2 / 3), ("A", 1 / 3)]


def test_a_tie_goes_to_the_best_trace_and_then_to_the_earliest():
    assert winner(weighted_vote([trace("A", -0.5), trace("B", -0.2)], math.inf)) == "B"
    assert winner(weighted_vote([trace("B", -0.5), trace("A", -0.5)], 1)) == "B"


def test_equivalent_answers_vote_together_under_their_commonest_spelling():
    traces = [trace(answer, -1) for answer in ("the hop inn", "Hop Inn", "Hop Inn", "Crown")]
    assert weighted_vote(traces, 1) == {"Hop Inn": 0.75, "Crown": 0.25}


def test_no_retained_trace_gives_no_answer():
    assert winner(weighted_vote([trace(None)], 1)) is None


BALLOTS = st.lists(st.tuples(st.sampled_from("AB"), st.floats(-6, 0)), min_size=1, max_size=15)


@given(BALLOTS, st.floats(0, math.inf))
def test_shares_sum_to_one_at_any_temperature(ballots, temperature):
    votes = weighted_vote([trace(*ballot) for ballot in ballots], temperature)
    assert sum(votes.values()) == pytest.approx(1)
