import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ttsp import InputError
from ttsp.method.answers import read_answer
from ttsp.method.equivalence import answer_class
from ttsp.method.options import typed_options
from ttsp.method.question import check_question

OPTIONS = ["a blue van", "A red car", "1/2", "None"]


@pytest.mark.parametrize(
    ("reply", "expected"),
    [
        (r"\boxed{1}, no: \boxed{\frac{1}{\sqrt{2}}}", r"\frac{1}{\sqrt{2}}"),
        (r"\boxed {\text{Hop Inn}}", "Hop Inn"),
        (r"\boxed{\{1, 2\}}", r"\{1, 2\}"),
        (r"\boxed{\$5}", "$5"),
        ("<answer>red</answer>", "red"),
        ("Let me see.\n**Final answer:** red", "red"),
        (r"\boxed{1} or rather \boxed{2", None),
        (r"\boxed{}", None),
        ('{"answer": 42, "confidence": 0.9}', "42"),
        ("Answer:\n```\nSN-123\n```", "SN-123"),
        ("Final Answer: The final answer is 42. I hope it is correct.", "42"),
        ("The answer is shown below.", None),
        ("I think the answer is not visible.", None),
    ],
)
def test_free_answers(reply, expected):
    assert read_answer(reply) == expected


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


def test_a_stated_letter_is_not_confused_with_a_capital_in_prose():
    assert read_answer("Answer: **D**", OPTIONS) == "D"
    assert read_answer("A close look shows that the answer is (C).", OPTIONS) == "C"
    assert read_answer("A close look shows nothing.", OPTIONS) is None


def test_the_last_statement_stands_if_it_names_an_option():
    assert read_answer("Answer: B\nWait, looking again the answer is C.", OPTIONS) == "C"
    assert read_answer("The answer is C.\nAnswer: B", OPTIONS) == "B"
    assert read_answer("Answer: B\nThis answer is clear from the sign.", OPTIONS) == "B"


def test_an_options_exact_text_beats_a_near_one():
    assert read_answer(r"\boxed{polish}", ["Polish", "polish"]) == "B"


def test_all_26_options_can_be_named():
    assert read_answer(r"\boxed{Z}", [f"choice {n}" for n in range(26)]) == "Z"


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


@given(st.text(r"\{}$ABa1./e ()-,", max_size=30))
def test_any_box_gives_an_option_or_nothing(content):
    assert read_answer(rf"\boxed{{{content}}}", OPTIONS) in (None, "A, B", *"ABCD")


def test_real_replies(data):
    path = data / "model_outputs/qwen_vl_max_mathvision_boxed.jsonl"
    rows = [json.loads(line) for line in path.read_text().splitlines()]
    found = {str(row["id"]): read_answer(row["response"]) for row in rows}
    assert len(found) == 300 and None not in found.values()
    # The file's own extraction is lossy, so it is trusted only where it is a bare integer.
    theirs = {str(row["id"]): str(row["model_answer"]) for row in rows}
    integers = [name for name, answer in theirs.items() if answer.isdigit()]
    differing = {found[name] for name in integers if answer_class(found[name]) != theirs[name]}
    assert len(integers) > 100 and all(" km" in text or "=" in text for text in differing)
    assert (found["15"], found["267"], found["300"]) == ("Friday", r"\sqrt{2}-1", r"6.25\sqrt{3}")
    letters = {str(row["id"]): read_answer(row["response"], list("vwxyz")) for row in rows}
    assert [letters[name] for name in ("27", "230", "306", "312", "85")] == [*"AEB", None, "C, D"]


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


METALS = ["brass", "steel", "wood", "glass"]


@pytest.mark.parametrize(
    "reply",
    [
        *(
            "B",
            "B.",
            "B. steel",
            "steel",
            "(B)",
            "It shines.\n\n**B**",
            "答案：B",
            "所以答案是 B。",
        ),
        *(
            rf"\boxed{{{form}}}"
            for form in ("B。", "（B）", "Ｂ", "B、steel", "选项B", "B - steel")
        ),
        *("**最终答案：** B", "故选B", "The correct option is B: steel", r"\boxed{【B】}"),
        *(
            "The correct answer is B (steel).",
            "The answer is B because it shines.",
            "Answer: B, steel",
        ),
        *("It shines. Final answer: B", "✅ **Final Answer: B. steel**", "Option B is correct."),
        *(
            "The best option is B.",
            "B. steel\n\nThe surface is grey.",
            'Answer: "B"',
            "Answer: *B*",
        ),
        *(
            "正确答案是B，因为它是银色的。",
            "答案：B（钢）",
            "【答案】B",
            "正确选项是B",
            "所以选B。",
        ),
        *('{"answer": "B"}', "<answer>The answer is B</answer>", "<|begin_of_box|>B<|end_of_box|>"),
        *("故选：B。", "正确选项：B", "综上，选B。", "答：B", "正确答案是 B 选项。"),
        *("It is shiny. **Answer: B**", "Correct option: B", "The answer would be B."),
        *("Answer: B ✅", r'\boxed{"B"}', "The handle is made of **B. steel**.", "I choose B."),
        *("因此，选项B是正确的。", "{'answer': 'B'}", "[[B]]", r"\boxed{steel (B)}"),
        "The answer is **steel**, because it is shiny.",
        "\\boxed{\\rho = 7.8}\n\n**Answer: B**",
    ],
)
def test_the_forms_that_models_write(reply):
    assert read_answer(reply, METALS) == "B"


@pytest.mark.parametrize(
    "reply",
    [
        "It may be:\nA. brass\nB. steel is likely",
        "I cannot tell.",
        "无法确定",
        "Options:\nA. brass\nD. glass",
        "Zooming in.",
        "No answer",
    ],
)
def test_what_states_no_answer_gives_none(reply):
    assert read_answer(reply, METALS) is read_answer(reply) is None


@pytest.mark.parametrize(
    "text",
    [
        "9:00~18:00",
        "-20~-10°C",
        "$5-$10",
        "2**3",
        "138****5678",
        "*123*456#",
        "5$ or 10$",
        "张**",
        "$$$",
        "D&G",
        "C A F E",
        "~5",
        "ＡＢ型",
    ],
)
def test_an_answers_text_is_never_changed(text):
    assert read_answer(rf"\boxed{{{text}}}") == read_answer(f"答案：{text}") == text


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
    assert read_answer(replies[1], options, "In what order?") == "C, A"
    assert read_answer(replies[1], options, "Select all items on the order form.") == "A, C"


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


def test_a_short_stated_answer_needs_no_box():
    assert read_answer("So the final answer is **42**.") == read_answer("答案是42。") == "42"
