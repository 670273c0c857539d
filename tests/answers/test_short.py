import json

import pytest

from tests.answers.option_lists import METALS, OPTIONS
from ttsp.answers.equivalence import answer_class
from ttsp.answers.short import read_answer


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


def test_a_stated_letter_is_not_confused_with_a_capital_in_prose():
    assert read_answer("Answer: **D**", OPTIONS) == "D"
    assert read_answer("A close look shows that the answer is (C).", OPTIONS) == "C"
    assert read_answer("A close look shows nothing.", OPTIONS) is None


def test_the_last_statement_stands_if_it_names_an_option():
    assert read_answer("Answer: B\nWait, looking again the answer is C.", OPTIONS) == "C"
    assert read_answer("The answer is C.\nAnswer: B", OPTIONS) == "B"
    assert read_answer("Answer: B\nThis answer is clear from the sign.", OPTIONS) == "B"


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


def test_a_short_stated_answer_needs_no_box():
    assert read_answer("So the final answer is **42**.") == read_answer("答案是42。") == "42"
