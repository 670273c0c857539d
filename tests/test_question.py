import pytest

from ttsp import InputError
from ttsp.question import check_question


def test_lettered_options_lose_their_letters():
    assert check_question(" Q ", ["(A) red", "B. blue"]) == ("Q", ["red", "blue"])
    assert check_question("Q", ["A. Smith", "J. Doe"])[1] == ["A. Smith", "J. Doe"]


@pytest.mark.parametrize(
    ("question", "options", "cause"),
    [
        (" ", None, "empty"),
        ("Q", "red", "list"),
        ("Q", ["red", ""], "option is empty"),
        ("Q", ["x"] * 27, "limit is 26"),
        ("Q" * 100_001, None, "longer than"),
        ("Q\udcff", None, "Unicode"),
    ],
    ids=range(6),
)
def test_bad_questions(question, options, cause):
    with pytest.raises(InputError, match=cause):
        check_question(question, options)
