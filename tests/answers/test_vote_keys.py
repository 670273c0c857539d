import json
from itertools import combinations

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from tests.builders import trace
from ttsp.answers.equivalence import answer_class
from ttsp.answers.intent import read_intent
from ttsp.answers.vote_keys import classes, same_answer, vote_key
from ttsp.method.vote import tally


def count_classes(answers):
    return len(set(classes(map(vote_key, answers))))


@pytest.mark.parametrize(
    "same",
    [
        ["Coca-Cola", "coca cola", "CocaCola!"],
        ["June 28, 2009", "June 28 2009"],
        ["av147vz", "AV-147-VZ", "AV 147 VZ"],
        ["DEWEY'S", "deweys", "Dewey’s"],
        ["45 inches", "45", '45"', "45 in.", "45-inch"],
        ["$2.50", "2.50", "2.5 dollars", r"\$2.5"],
        ["9:00~18:00", "9:00 - 18:00"],
        ["2:23 PM", "2:23pm", "2:23 p.m.", "2:23"],
        ["020 7431 7000", "020-7431-7000", "02074317000"],
        ["U.S.A.", "USA"],
        ["9:00—18:00", "9:00-18:00"],
        ["25 degrees Celsius", "25°C", "25°", "25"],
        ["two people", "2", "两人"],
        ["10-20 cm", "10~20"],
        ["US$5", "$5"],
        ["1 apple", "1"],
        ["3×4", "3 x 4"],
        ["3 dogs", "three", "3"],
        ["你好，世界", "你好 世界。"],
        ["5米", "5", "5 m"],
        ["0.5", ".50", "1/2", r"\frac{1}{2}", "½", "5e-1"],
        ["1,000", "1000.0", "+1000"],
        [r"45^\circ", "45°", "45"],
        ["(1, 2)", "(1,2)"],
        ["x + 1", "x+1"],
        ["USD 50", "$50", "50"],
        ["45平方米", "45 m²", "45"],
        ["1200 sq ft", "1,200", "1 200"],
        [r"10 \Omega", "10 Ω", "10"],
        [r"9:00\sim18:00", "9:00-18:00"],
        ["X-15", "X15"],
        ["-$5.00", "$-5", "-5"],
        ["1-800-555-1234", "1 800 555 1234", "+1 (800) 555-1234"],
        [r"\frac{2}{4}", "1/2"],
        ["about 1,000 men", "about 1000 men"],
    ],
)
def test_answers_that_vote_together(same):
    assert count_classes(same) == 1


@pytest.mark.parametrize(
    "different",
    [
        ["2", "-2", "2, 3", "23", "2.3", "2:3", "2/3", "2-3", "2 million", "2k", "2万", "2B", "2!"],
        ["45", "45 cm", "45 inches"],
        ["2.50", "$2.50", "€2.50"],
        ["7:47", "7:47 AM", "7:47 PM", "747"],
        ["v1.2.3", "v12.3", "v1.23", "v123"],
        ["down -5", "down 5", "down .5"],
        ["Mon-Fri", "Mon, Fri"],
        ["9am-5pm", "9am 5pm"],
        ["C", "C++", "C#", "C-"],
        ["a-b", "a+b", "ab", "a/b"],
        ["x-1", "x1", "x²"],
        ["007", "7"],
        ["45°", "45 cm"],
        ["10—20", "1020", "10·20"],
        ["2024-1-11 10", "2024-11-1 10"],
        ["1990s", "1990"],
        ["5M", "5", "5 lakhs", "- 5"],
        ["10⁴", "104"],
        ["5 mW", "5 MW", "5 Mb", "5 MB"],
        ["Vitamin A deficiency", "Vitamin deficiency"],
        ["A'", "A"],
        ["1½", "11/2"],
        ["1-11-2009", "11-1-2009"],
        ["(1, 2)", "[1, 2]"],
        ["最低-5℃", "最低5℃"],
        ["EUR-200", "EUR200"],
        ["(234.50)", "234.50", "234.50-"],
        ["10 MΩ", "10 mΩ"],
        ["1 March", "1"],
        ["john.doe@example.com", "johndoe@example.com"],
        ["100 Flowers", "100"],
        ["?", "!", "-"],
    ],
)
def test_answers_that_never_do(different):
    assert count_classes(different) == len(different)


@pytest.mark.parametrize(
    ("question", "first", "second"),
    [
        ("Which Python version is shown?", "3.10", "3.1"),
        ("固件版本是多少？", "2.20", "2.2"),
        ("When does the card expire?", "11/22", "12/24"),
        ("What is the date on the receipt?", "5/1", "5"),
        ("What blood pressure is shown?", "120/80", "150/100"),
    ],
)
def test_a_label_is_not_taken_for_a_number(question, first, second):
    assert not same_answer(first, second, read_intent(question))
    assert same_answer(first, f"{first}.", read_intent(question))
    assert same_answer(first, second, read_intent("What fraction is it?"))


def test_a_number_is_read_alike_as_an_answer_and_as_a_field():
    assert same_answer("1.408,50", "1408.50")
    assert not same_answer("1,2", "1.2")


WORDS = st.lists(st.text("bcdghklpqrstvw", min_size=2, max_size=6), min_size=1, max_size=4)
MARKS = st.sampled_from([" ", "-", ", ", ". ", "'", " - ", "", "，"])
NUMBERS = st.integers(1, 999)


@given(WORDS, st.data())
def test_marks_between_words_never_split_a_vote(words, data):
    assert same_answer(data.draw(MARKS).join(words).upper() + ".", " ".join(words))


@given(NUMBERS, st.sampled_from(["{} cm", "${}", "{}%", "{}kg", "{} 米"]))
def test_an_omitted_unit_joins_until_another_competes(number, form):
    assert count_classes([str(number), form.format(number)]) == 1
    assert count_classes([str(number), form.format(number), f"{number} mph"]) == 3


@given(st.integers(1, 99), st.integers(2, 9), st.sampled_from(["{}", "gate {}", "{} cm", "v{}"]))
def test_a_sign_or_a_mark_between_digits_always_tells_answers_apart(first, second, frame):
    forms = [f"{first}{mark}{second}" for mark in ("", ".", ":", "-", " ", ".0.")]
    forms += [f"-{first}{second}"] * (frame != "v{}")
    assert count_classes([frame.format(form) for form in forms]) == len(forms)


@given(WORDS, WORDS)
def test_other_letters_are_another_answer(first, second):
    assume("".join(first) != "".join(second))
    assert not same_answer(" ".join(first), " ".join(second))


def test_traces_stored_without_keys_vote_as_they_did():
    answers = ["Coca-Cola", "coca cola", "Pepsi"]
    keyed = [trace(answer, vote_key=list(vote_key(answer))) for answer in answers]
    assert tally((t, 1) for t in keyed) == {"Coca-Cola": 2 / 3, "Pepsi": 1 / 3}
    assert len(tally((trace(answer), 1) for answer in answers)) == 3


def test_real_replies_split_less_and_are_scored_by_any_reference(data):
    lines = (data / "model_outputs/textvqa_three_models.jsonl").read_text().splitlines()
    right_pairs, mixed_pairs, marks = [], [], []
    for row in map(json.loads, lines):
        replies = [
            (reply or "", score) for reply, score in zip(row["replies"], row["vqa"], strict=True)
        ]
        for (first, one), (second, other) in combinations(replies, 2):
            if one == other == 1:
                right_pairs.append(same_answer(first, second))
            elif {one, other} == {0, 1} and answer_class(first) != answer_class(second):
                mixed_pairs += [(first, second)] * same_answer(first, second)
        marks += [any(same_answer(r, truth) for truth in row["gt"]) for r, s in replies if s == 1]
    split, marked_wrong = (found.count(False) / len(found) for found in (right_pairs, marks))
    print(f"split {split:.2%}; marked wrong {marked_wrong:.2%}; newly joined {mixed_pairs}")
    assert split <= 0.037 and marked_wrong <= 0.005


@pytest.mark.parametrize(
    ("question", "pair", "are_the_same"),
    [
        ("What is the license plate number?", ("3Q8 5162", "3Q85162"), True),
        ("What is the seat number?", ("12 34", "1234"), False),
        ("What does it say?", ("3Q8 5162", "3Q85162"), False),
        ("What is the license plate number?", ("4QX-915", "4QX915"), True),
        ("What is the license plate number?", ("4qx - 915", "4QX 915"), True),
        ("What is the serial number?", ("A1-23", "A12-3"), False),
        ("What does it say?", ("4QX-915", "4QX915"), False),
    ],
)
def test_spaces_and_hyphens_in_a_code_are_idle_where_one_was_asked_for(
    question, pair, are_the_same
):
    assert same_answer(*pair, read_intent(question)) == are_the_same
