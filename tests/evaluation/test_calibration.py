import numpy as np
import pytest

from tests.evaluation.outputs import overall
from ttsp.evaluation.results.calibration import answers_needed, auroc, calibrate


def test_the_auroc_counts_a_tie_as_half():
    assert auroc([(0.9, True), (0.5, True), (0.5, False), (0.1, False)])[0] == 0.875


def test_the_labels_that_an_error_of_a_tenth_takes():
    assert [answers_needed(wrong, 0.1) for wrong in range(3)] == [22, 38, 52]


@pytest.mark.parametrize("labels", [200, 600])
def test_the_promised_error_is_kept_in_nine_draws_of_ten(labels):
    """A score s is wrong with chance (1 - s) / 2, so the true error above t is (1 - t) / 4."""
    chance, thresholds = np.random.default_rng(0), []
    for _ in range(200):
        scores = chance.random(labels)
        marks = chance.random(labels) > (1 - scores) / 2
        found = calibrate(list(zip(scores.tolist(), marks.tolist(), strict=True)), 0.1)
        thresholds.append(found["min_confidence"])
    named = [threshold for threshold in thresholds if threshold is not None]
    assert len(named) >= 80
    assert sum((1 - threshold) / 4 > 0.1 for threshold in named) <= 20


def test_the_command_names_a_threshold_or_the_labels_that_it_needs(evaluate):
    _, said = evaluate("--method", "ttsp", "--width", 6, "--max-error", 0.1)
    assert overall()["ttsp"]["calibration"]["needs"] >= 22
    assert "Label more questions" in " ".join(said.split())
    _, said = evaluate("--max-error", 0.7, data="out", out="checked")
    assert (
        f"--min-confidence {overall('checked')['ttsp']['calibration']['min_confidence']:g} keeps"
        in said
    )
