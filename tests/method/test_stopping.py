import math

from hypothesis import given
from hypothesis import strategies as st

from tests.builders import trace
from ttsp.method.stopping import is_decided, is_settled, lead_confidence
from ttsp.method.vote import weighted_vote, winner
from ttsp.settings import RunSettings

BALLOTS = st.lists(st.tuples(st.sampled_from("AB"), st.floats(-6, 0)), min_size=1, max_size=15)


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
