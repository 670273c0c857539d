import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.answers.option_lists import METALS, OPTIONS
from ttsp.answers.intent import read_intent
from ttsp.answers.options import typed_options
from ttsp.answers.short import read_answer


@pytest.mark.parametrize(
    ("boxed", "letter"),
    [
        *[(form, "B") for form in ("B", "b", "(B)", "B.", r"\textbf{(B)}", "Option B", "**B**")],
        *[(form, "B") for form in ("B. A red car", "B) the red one", "A red car", "the RED car")],
        ("B red car", "B"),
        ("0.5", "C"),
        ("none", "D"),
        *[(form, None) for form in ("(A) blue or (B) red", "A. the van and B. the car")],
        *[
            (form, None)
            for form in ("E", "A or B", "A或B", "A, E", "A. B.", "A green bus", "B. None")
        ],
    ],
)
def test_options_match_by_letter_or_text(boxed, letter):
    assert read_answer(rf"\boxed{{{boxed}}}", OPTIONS) == letter


def test_an_options_exact_text_beats_a_near_one():
    assert read_answer(r"\boxed{polish}", ["Polish", "polish"]) == "B"


def test_all_26_options_can_be_named():
    assert read_answer(r"\boxed{Z}", [f"choice {n}" for n in range(26)]) == "Z"


@given(st.text(r"\{}$ABa1./e ()-,", max_size=30))
def test_any_box_gives_an_option_or_nothing(content):
    assert read_answer(rf"\boxed{{{content}}}", OPTIONS) in (None, "A, B", *"ABCD")


@pytest.mark.parametrize(
    "question",
    [
        "What is it?\nA. brass\nB. steel\nGive a letter.",
        "Which? (A) brass (B) steel",
        "什么？A、brass B、steel",
        "Which?\n**A.** brass\n**B.** steel",
        "Which? (a) brass (b) steel",
        "Is it (A) brass, or (B) steel?",
        "材质是（ ）A．brass B．steel",
        "Which?\na) brass\nb) steel",
        "Which? A. brass B. steel. Answer with the letter.",
    ],
)
def test_options_typed_into_the_question_count(question):
    replies = ["B", "B. steel", "(B) steel", "steel", "A", "neither"]
    found = [read_answer(rf"\boxed{{{reply}}}", [], question) for reply in replies]
    assert found == [*"BBBBA", "neither"]


@pytest.mark.parametrize("options", [METALS, []])
def test_several_letters_are_a_set_unless_their_order_is_asked_for(options):
    replies = [rf"\boxed{{{form}}}" for form in ("A, C", "C, A", "A、C", "C and A", "(A)，(C)")]
    assert {read_answer(reply, options, "Select all.") for reply in replies} == {"A, C"}
    assert read_answer(replies[1], options, "In what order?", is_ordered=True) == "C, A"
    assert "order" in read_intent("In what order?")
    assert "order" not in read_intent("Select all items on the order form.")


@pytest.mark.parametrize(
    "reply",
    [
        r"\boxed{A、C、D}",
        "答案：ACD",
        r"\boxed{A. brass, C. wood and D. glass}",
        "Answer:\nA. brass\nC. wood\nD. glass",
        "Answer:\n- A. brass\n- C. wood\n- D. glass",
        r"\boxed{A (brass), C (wood), D (glass)}",
        r"\boxed{A, C, D (all but steel)}",
        *(r"\boxed{[A, C, D]}", r"\boxed{\{A, C, D\}}", r"\boxed{a, c, d}", "答案：A、C、D三项"),
        r"$\boxed{A}$, $\boxed{C}$ and $\boxed{D}$",
        "The correct answers are A, C and D.",
        "The answer is A, C and D, because they are visible.",
        '{"answer": ["A", "C", "D"]}',
    ],
)
def test_several_options_are_never_read_as_the_first(reply):
    assert read_answer(reply, METALS) == "A, C, D"


def test_letters_inside_an_option_or_a_sentence_are_not_labels():
    options = ["A and B", "none", "the segment between points A and B"]
    assert [read_answer(rf"\boxed{{{a}}}", options) for a in ("A and B", "C. Points A and B")] == [
        "A",
        "C",
    ]
    assert typed_options("Look at panel (A) and panel (B). What is the peak?") == ()
    assert (
        typed_options("颜色是什么？A.红色B.蓝色")
        == typed_options("颜色：A.红色 B.蓝色")
        == ("红色", "蓝色")
    )
