import pytest

from tests.builders import trace
from ttsp.method.confidence import confidence


def traces(*answers, **fields):
    return [trace(answer, 0.0, name=f"t{at}", **fields) for at, answer in enumerate(answers)]


@pytest.mark.parametrize(
    ("answers", "expected"),
    [("AAAAAAAAA", 0.9), ("AAAAAABBB", 0.6), ("A", 0.5), (["A", *[None] * 8], 0.1)],
)
def test_without_logprobs_it_is_the_share_of_all_traces_and_one_more(answers, expected):
    sampled = traces(*answers)
    assert confidence(sampled[:1], sampled, found=1) == pytest.approx(expected)


def test_an_unsure_answer_and_an_unsure_find_each_lower_it():
    sampled = traces("A", "A", "A", probability=0.8)
    assert confidence(sampled, sampled, found=0.5) == pytest.approx(0.5 * 2.4 / 4)


def test_it_is_that_of_the_votes_winner_and_not_of_the_commonest_answer():
    sampled = traces("A", "B", "B")
    assert confidence(sampled[:1], sampled, found=1) == 0.25
