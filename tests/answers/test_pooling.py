"""The vote of each form, on made-up replies and on real ones."""

import json
import random
from statistics import fmean

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rapidfuzz.distance import Levenshtein

from tests.builders import trace
from tests.replies import ballots, boxed, vote
from ttsp.answers.forms import support
from ttsp.answers.intent import read_intent
from ttsp.answers.nested import pool_fields
from ttsp.answers.vote_keys import same_answer
from ttsp.method.vote import count

DENTS = [
    "a dent in the rear left door",
    "The rear left door is dented",
    "Dented left rear door",
    "There is a large dent on the left back door",
    "Rear door on the left side has a dent",
    "dent on the driver-side rear door",
    "The left rear passenger door shows a visible dent",
    "A noticeable dent, low on the rear left door panel",
]
PARTS = ["AX-100", "BK-220", "CM-305", "DZ-410"]


def winner(*replies, **options):
    return vote(*replies, **options).candidates[0]


def rows(data, name):
    return list(map(json.loads, (data / "model_outputs" / name).read_text().splitlines()))


@pytest.mark.parametrize("question", ["Describe the damage.", "What damage does the car have?"])
def test_paraphrases_beat_a_minority_that_uses_the_same_words(question):
    won = winner(boxed(*["No visible damage"] * 8, *DENTS * 3), question)
    assert won.answer in DENTS and won.share == pytest.approx(0.75)


@pytest.mark.parametrize("other", ["right", "front left"])
def test_sentences_that_differ_in_the_one_word_that_matters_do_not_agree(other):
    wrong = DENTS[0].replace("rear left", "rear " * (other == "right") + other)
    won = winner(boxed(*[wrong] * 3, *DENTS[:3], *DENTS[6:]), "Describe the damage.")
    assert won.answer in DENTS and won.share == pytest.approx(5 / 8)


@pytest.mark.parametrize(
    ("frame", "endings"),
    [
        ("It was written by %s in the spring", ["John Smith", "Mary Jones", "Ann Lee"]),
        ("The car in it has a %s", ["dent", "scratch", "flat tyre"]),
        ("The car has a cracked %s", ["windshield", "bumper", "mirror"]),
        ("the serial is printed as %s on it", ["ABCDEFG", "ABCDEFH", "ABCDEFK"]),
    ],
)
def test_sentences_that_share_only_their_frame_are_rivals(frame, endings):
    assert winner(boxed(*(frame % ending for ending in endings))).share == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("values", "share"),
    [
        (["2014-08-03", "August 3, 2014", "2014-08-08"], 2 / 3),
        (["1408.50", "1.408,50", "1403.50"], 2 / 3),
        (["2014-08-03", "03/08/2014", "2014-03-08"], 1 / 3),
        ([["Alice Smith", "Bob"], ["Alice Smyth", "Bob"], ["Alise Smith", "Bob"]], 1 / 3),
        ([[{"q": 2, "p": p}] for p in (10.5, 70.8, 19.3)], 1 / 3),
    ],
)
def test_a_field_votes_across_notations_and_outlives_its_misreadings(values, share):
    replies = [json.dumps({"it": value}) for value in values]
    pooled, fields = pool_fields([(one, 1 / 3) for one, _ in ballots(replies, "Give it as JSON.")])
    assert pooled["it"] in values
    assert min(field.winner.share for field in fields) == pytest.approx(share)


def test_a_transcription_is_the_reply_nearest_to_the_others():
    page = "\n".join(f"Line {n} of the page says something of note." for n in range(40))
    misread = [page.replace(f"Line {n} ", f"Lime {n} ") for n in range(5)]
    won = winner(boxed("Illegible", "Illegible", *misread, page), "Transcribe it.")
    assert won.answer == page
    assert won.share == pytest.approx(1 / 8)  # A word that differs is another reading.


@pytest.mark.parametrize("question", ["List the part numbers.", "What is printed on the boxes?"])
def test_a_list_wins_in_any_order(question):
    rng = random.Random(0)
    shuffled = [", ".join(rng.sample(PARTS, 4)) for _ in range(24)]
    won = winner(boxed(*[PARTS[0]] * 8, *shuffled), question)
    assert sorted(won.value) == PARTS and won.share == pytest.approx(0.75 + 0.25 / 4)


def test_an_item_stays_if_most_of_the_weight_has_it():
    won = winner(boxed("a1, b2, x9", "b2, c3", "a1, c3", "a1, b2, c3, y8"), "List them.")
    assert (won.answer, won.backers) == ("a1, b2, c3", [])
    assert winner(boxed("None", "None", "a1"), "List them.").value == []
    assert winner(boxed("a1", "b2", "c3"), "List them.").share == pytest.approx(1 / 3)


def test_order_counts_only_if_the_question_asks_for_it():
    replies = boxed("up, up, left", "up, left, up", "up, left, up")
    assert winner(replies, "List the arrows.").share == pytest.approx(1)
    won = winner(replies, "List the arrows from left to right.")
    assert won.value == ["up", "left", "up"] and won.share < 0.9


def test_objects_vote_by_value_field_by_field():
    replies = ['{"a": 41.5, "b": "x"}', '{"b": "X", "a": 41.50}']
    assert vote(replies).shares == {'{"a": 41.5, "b": "x"}': 1}
    replies = ['{"a": 1, "b": 2, "c": 0}', '{"a": 1, "b": 0, "c": 3}', '{"a": 0, "b": 2, "c": 3}']
    won = winner(replies)
    assert (won.value, won.share) == ({"a": 1, "b": 2, "c": 3}, pytest.approx(2 / 3))


def test_a_missed_or_invented_row_does_not_shift_the_others():
    lines = [{"part": part, "qty": n, "price": 10.5 + n} for n, part in enumerate(PARTS)]
    misread = [*lines[:2], lines[2] | {"qty": 7}, lines[3]]
    invented = [{"part": "Subtotal", "qty": None, "price": 999}, *lines]
    tables = [lines[1:], misread, invented, [lines[0], *lines[2:]], lines[:3]]
    assert winner([json.dumps({"lines": table}) for table in tables]).value == {"lines": lines}


def test_near_boxes_beat_a_minority_of_equal_ones():
    rng = random.Random(0)
    near = [[edge + rng.randint(-3, 3) for edge in (400, 300, 410, 310)] for _ in range(24)]
    won = winner(boxed(*[[0, 0, 1000, 1000]] * 8, *near), "Give the bounding box of the screw.")
    assert won.value == pytest.approx([1536, 648, 1574, 670], abs=12) and won.share > 0.7


def test_a_point_is_never_the_mean_of_two_clusters_and_can_lose_to_not_found():
    click = "Where do I click?"
    won = winner(boxed([900, 900], [900, 900], [100, 100], [101, 99], [99, 101]), click)
    assert (won.value, won.share) == ([384, 216], pytest.approx(0.6))
    absent = vote(boxed([1, 1], [500, 500], [900, 900], "not found", "Not found."), click)
    assert (absent.form, absent.candidates[0].answer) == ("short", "not found")


@pytest.mark.parametrize(
    ("question", "answers"),
    [
        ("What is it?", ["٤٥٧", "۴۵۷", "457", "४५७"]),
        ("What is it?", ["٣٫٥", "3.5"]),
        (
            "How many glasses?",
            ["3", "There are 3 glasses", "I can see three glasses on the table."],
        ),
    ],
)
def test_short_answers_that_vote_together(question, answers):
    assert list(vote(boxed(*answers), question).shares.values()) == [1]


def test_a_count_is_taken_only_from_a_sentence_that_states_it():
    hedged = ["There are 3 or 4 glasses", "There are no more than 3", "There are 3 dozen", "3"]
    assert len(vote(boxed(*hedged), "How many glasses?").shares) == 4
    assert not same_answer("There is 1 cat", "There is 1 dog", read_intent("What is on the sofa?"))


@given(st.text("0123456789AEGLMSV", min_size=5, max_size=8), st.data())
def test_codes_that_differ_in_one_character_never_merge(code, data):
    at, other = data.draw(st.integers(0, len(code) - 1)), data.draw(st.sampled_from([*"05EGS", ""]))
    changed = code[:at] + other + code[at + 1 :]
    assert same_answer(code, changed, read_intent("What is the serial number?")) == (
        code == changed
    )


def test_a_codes_letter_is_no_unit_or_exponent_whatever_the_question():
    pairs = [("4711S", "4711"), ("0E12", "0E13"), ("10E5", "10E05"), ("A BC-12", "BC-12")]
    assert not any(same_answer(*pair) for pair in pairs)


WORDS = st.lists(st.sampled_from(["door", "dent", "roof", "glass", "scuff", "wheel"]), min_size=1)
NUMBERS = st.integers(0, 30)
ROWS = st.lists(st.fixed_dictionaries({"name": st.sampled_from(PARTS), "n": NUMBERS}), max_size=3)
ANSWERS = {
    "short": st.sampled_from(["red", "Red.", "5", "5 cm"]),
    "text": WORDS.map(" ".join),
    "list": WORDS.map(", ".join),
    "object": st.fixed_dictionaries({"total": NUMBERS, "rows": ROWS}).map(json.dumps),
    "point": st.lists(NUMBERS, min_size=2, max_size=2),
    "box": st.lists(NUMBERS, min_size=4, max_size=4),
}


@pytest.mark.parametrize("form", ANSWERS)
@given(data=st.data())
def test_the_order_of_the_traces_does_not_change_the_winner(form, data):
    replies = boxed(*data.draw(st.lists(ANSWERS[form], min_size=2, max_size=6)))
    # No two sets of these weights have the same sum, so nothing ties.
    cast = [(t, 1 + 0.3**n) for n, (t, _) in enumerate(ballots(replies, form=form), 1)]
    first, second = count(cast), count(data.draw(st.permutations(cast)))
    assert sum(first.shares.values()) == pytest.approx(1, abs=0.2)
    assert first.candidates[0].share == pytest.approx(second.candidates[0].share)
    values = first.candidates[0].value, second.candidates[0].value
    assert same_answer(*values) if form == "short" else values[0] == values[1]


@pytest.mark.parametrize("form", ANSWERS)
@given(data=st.data())
def test_unanimous_traces_give_their_own_answer_back(form, data):
    cast = ballots(boxed(data.draw(ANSWERS[form])) * data.draw(st.integers(1, 7)), form=form)
    own, voted = cast[0][0], count(cast)
    assert (voted.form, voted.shares) == (form, {own["answer"]: pytest.approx(1)})
    assert voted.candidates[0].value == own.get("value", own["answer"])
    assert support([trace for trace, _ in cast]) == [1] * len(cast)


@pytest.mark.parametrize("question", ["Transcribe this line.", "What is this?"])
def test_real_handwriting(data, question):
    rates = []
    for row in rows(data, "handwriting_lines.jsonl"):
        answer = winner(boxed(*row["replies"].values()), question).answer
        rates.append(Levenshtein.distance(answer, row["gt"]) / len(row["gt"]))
    print(f"{fmean(rates):.2%} of characters are wrong")
    assert len(rates) == 40 and fmean(rates) <= 0.04


@pytest.mark.parametrize("width", [1920, 2560, 3840])
def test_real_clicks(data, width):
    """The file does not give the screens' sizes, on which the reach of a cluster depends."""
    reach = ballots(boxed([5, 5]), form="point", size=(width, 1080))[0][0]["reach"]
    hits = []
    for row in rows(data, "screenspot_points.jsonl"):
        place = {"form": "point", "image": 0, "reach": reach}
        clicks = [(trace(str(point), value=point, **place), 1.0) for point in row["points"]]
        (x, y), (left, top, right, bottom) = count(clicks).candidates[0].value, row["true_box"]
        hits.append(left <= x <= right and top <= y <= bottom)
    print(f"{fmean(hits):.2%} hit")
    assert len(hits) == 791 and fmean(hits) >= 0.705


@pytest.mark.parametrize("name", ["letters_json.jsonl", "kitchens_json_qwen3vl.jsonl"])
def test_real_objects_pool_into_valid_json(data, name):
    for row in rows(data, name):
        replies = [one["reply"] for one in row["replies"]]
        texts = [reply if isinstance(reply, str) else json.dumps(reply) for reply in replies]
        voted = vote(texts, "Give the details as JSON.")
        won = voted.candidates[0]
        assert voted.form == "object" and won.value and json.loads(won.answer) == won.value
