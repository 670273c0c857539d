import pytest

from ttsp.answers.equivalence import answer_class


@pytest.mark.parametrize(
    "same",
    [
        ["The Red Car.", "a red  car", r"\text{red car}", '"red car"'],
        ["0.5", ".50", "1/2", r"\frac{1}{2}", r"$\dfrac12$", "½", "5e-1"],
        ["1,000", "1000.0", "1{,}000", "+1000"],
        ["three", "3", "3."],
        ["−2", "-2.0"],
        ["$5", r"\$5.00"],
        ["Stop!", "'stop'."],
        [r"45^\circ", "45°", r"45^{\circ}", "45"],
        ["(C)", "c"],
        [r"2.50\,\mathrm{cm}", "2.5 cm", "2.5cm"],
        [r"50\%", "50 %"],
    ],
)
def test_equivalent_answers(same):
    assert len(set(map(answer_class, same))) == 1


@pytest.mark.parametrize(
    "different",
    [
        ["2", "-2", "2%", "2 cm", "2, 3", "23", "2.3", "2:3", "2/0"],
        ["007", "7", "7!", "7'", '7"', "$7"],
        ["a", "the", "a + b", "+ b", "b", "a and b", "and b"],
        [r"1\frac{1}{2}", "11/2"],
        ["1½", "11/2"],
        ["x²", "x2"],
        ["12345678901234567890", "12345678901234567891"],
    ],
)
def test_distinct_answers(different):
    assert len(set(map(answer_class, different))) == len(different)
