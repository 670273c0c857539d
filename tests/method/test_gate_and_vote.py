import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.builders import trace, turn
from ttsp.method.gate import gate_round, retained_count
from ttsp.method.pools import assign_pools
from ttsp.method.settings import RunSettings
from ttsp.method.stopping import is_decided, is_settled, lead_confidence
from ttsp.method.vote import weighted_vote, winner


@pytest.mark.parametrize(
    ("ratio", "width", "kept"), [(0.4, 8, 5), (0.7, 10, 3), (0, 8, 8), (0.99, 8, 1), (1 / 3, 3, 2)]
)
def test_the_gates_ceiling_is_exact(ratio, width, kept):
    assert retained_count(RunSettings(gate_ratio=ratio, width=width)) == kept


@pytest.mark.parametrize(
    ("ratio", "width", "fresh"), [(0.4, 8, 4), (0.28, 25, 7), (0, 4, 0), (1, 4, 4)]
)
def test_later_rounds_have_the_ceiling_of_fresh_traces(ratio, width, fresh):
    settings = RunSettings(fresh_ratio=ratio, width=width)
    assert assign_pools(1, settings) == ["fresh"] * width
    assert assign_pools(2, settings) == ["fresh"] * fresh + ["guided"] * (width - fresh)


def test_the_gate_keeps_the_best_and_never_an_invalid_trace():
    traces = [trace("A", name=f"t{n}", turns=[turn([h])]) for n, h in enumerate([0.3, 0.1, 0.3])]
    traces.append(trace(None, name="loop", status="truncated", turns=[turn([0.0])]))
    gated = gate_round(traces, RunSettings(width=4, gate_ratio=0.5))
    assert [t["score"] for t in gated] == [-0.3, -0.1, -0.3, None]
    assert [t["retained"] for t in gated] == [True, True, False, False]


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


@given(BALLOTS, st.sampled_from([0, 0.1, 1, math.inf]))
def test_a_decided_vote_survives_the_worst_remaining_round(ballots, temperature):
    traces = [trace(*ballot) for ballot in ballots]
    leader = winner(weighted_vote(traces, temperature))
    worst = [trace("B" if leader == "A" else "A", 0.0)] * 2
    settings = RunSettings(width=2, gate_ratio=0, vote_temperature=temperature)
    if is_decided(traces, 1, settings):
        assert winner(weighted_vote(traces + worst, temperature)) == leader


def test_decided_allows_for_later_traces_scoring_better():
    settings = RunSettings()
    assert is_decided([trace("A", -0.5)] * 9, 1, settings)  # 9 e^-0.5 = 5.46 > 5
    assert not is_decided([trace("A", -0.5)] * 8, 1, settings)  # 4.85


def test_settled_follows_the_beta_rule():
    assert [lead_confidence(*votes) for votes in [(3, 0), (4, 0), (6, 1)]] == [
        15 / 16,
        31 / 32,
        247 / 256,
    ]
    four, strict = [trace("A", -1)] * 4, RunSettings(stop_confidence=0.95)
    assert is_settled(four, None, strict)
    assert not is_settled([*four, trace("B", -1)], None, strict)
    assert not is_settled(four, {"conflicts": ["one"], "warning": None}, strict)
    assert not is_settled(four * 30, None, RunSettings(stop_confidence=1))
