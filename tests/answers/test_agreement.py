"""A share must be earned: what may pool, which rows stay, and what reading may change."""

import json
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.builders import trace
from tests.replies import boxed, read, vote
from ttsp import InputError
from ttsp.answers.intent import form_asked_for
from ttsp.answers.nested import pool_fields
from ttsp.answers.text import differences
from ttsp.answers.vote_keys import same_answer
from ttsp.fields.reading import read_fields
from ttsp.fields.schema import check_schema
from ttsp.fields.validity import faults
from ttsp.fields.vote import voted_fields, with_echoes
from ttsp.tools.tool_calls import recover_calls

WORDS = st.lists(st.sampled_from(["seal", "parcel", "label", "shelf", "torn", "tape"]), min_size=3)
OPPOSED = [
    *(("is broken", "is not broken"), ("is damaged", "is undamaged"), ("has", "hasn't")),
    *(("408", "(408)"), ("408.50", "-408.50"), ("408.50", "403.50"), ("5%", "5"), ("<5", ">5")),
    *(("AX-17", "AX-71"), ("AB+", "AB-"), ("three", "four"), ("12 kg", "kg"), ("$5", "€5")),
    *(("valid", "invalid"), ("positive", "negative"), ("оплачен", "не оплачен"), ("on", "off")),
    *(("5 mg", "5 g"), ("5 million", "5 billion"), ("3 June", "3 July"), ("thirty", "thirteen")),
    *(("- 408.50", "408.50"), ("< 5", "> 5"), ("8,50 €", "8,50 £"), ("row B", "row D")),
]


def objects(*values, scores=None, **fields):
    scores = scores or [0.0] * len(values)
    return [
        trace("x", score, name=f"t{n}", form="object", value=value, **fields)
        for n, (value, score) in enumerate(zip(values, scores, strict=True))
    ]


@pytest.mark.parametrize("question", ["Describe it.", "Transcribe it."])
@given(WORDS, WORDS, st.sampled_from(OPPOSED), st.sampled_from([1, 60]))
def test_texts_that_differ_in_one_fact_never_agree(question, before, after, pair, length):
    one, other = (" ".join([*before * length, fact, *after * length]) for fact in pair)
    assert list(vote(boxed(one, one, other, other), question).shares.values()) == [0.5, 0.5]
    assert "line 1" in differences(one, [other])


@pytest.mark.parametrize(
    "pair",
    [
        *(("408", "(408)"), ("5%", "(5%)"), ("1.000", "1"), ("12 Markers 2024", "12 Marbles 2024")),
        *(("100 JPY", "100 CNY"), ("RM-5.00", "RM5.00"), ("AB- blood", "AB blood")),
        *(("5", "5 millones"), ("١٢,50", "٩٨,50")),
    ],
)
def test_short_readings_that_stay_apart(pair):
    assert not same_answer(*pair)
    assert len(voted_fields(objects(*({"it": one} for one in pair)), 1)[1][0].choices) == 2


@pytest.mark.parametrize(
    "question", ["What are the last four digits of the card?", "Is this file in JSON or XML?"]
)
def test_a_form_is_guessed_only_from_a_plain_sign(question):
    assert form_asked_for(question) == "short"


@pytest.mark.parametrize(
    "text",
    [r"sed -E 's/\(a\)/b/' $IN/$OUT", r"grep \[a\] x", r"echo \$HOME", r"find . -exec rm {} \;"],
)
def test_what_is_not_surely_latex_is_shown_as_written(text):
    assert read(*boxed(text))["answer"] == text


@given(st.randoms(use_true_random=False), st.integers(2, 20), st.integers(3, 7))
def test_a_row_that_most_of_the_weight_read_is_kept(rng, count, voters):
    rows = [{"day": "2024-03-01", "text": "Card payment", "sum": 100 + n} for n in range(count)]
    tables = [
        [row | {"sum": 900} if rng.random() < 0.05 else row for row in rows if rng.random() > 0.2]
        for _ in range(voters)
    ]
    weights = [rng.uniform(0.5, 1) for _ in tables]
    value, _ = pool_fields(list(zip(objects(*({"rows": t} for t in tables)), weights, strict=True)))
    for row in rows:
        weight = sum(w for table, w in zip(tables, weights, strict=True) if row in table)
        assert row in value["rows"] or 2 * weight <= sum(weights) + 1e-6


DECIMAL = {"anyOf": [{"type": "number"}, {"type": "string"}]}
PAIR = {"type": "array", "items": [{"type": "integer"}] * 2, "minItems": 2, "maxItems": 2}
EITHER = {
    "anyOf": [
        {"type": "object", "properties": {"kind": {"const": kind}, "size": {"enum": sizes}}}
        for kind, sizes in (("a", [1, 2]), ("b", [3, 4]), ("c", [5]))
    ]
}
SHAPES = [{"kind": "abbc"[n // 2 + (n > 3)], "size": n + 1} for n in range(5)]


@given(st.lists(st.tuples(st.integers(1, 4), st.sampled_from(SHAPES)), min_size=1, max_size=6))
def test_a_vote_on_valid_values_is_valid(cast):
    schema = check_schema({"properties": {"pair": PAIR, "shape": EITHER}})
    values = [{"pair": [1, number], "shape": shape} for number, shape in cast]
    assert not any(faults(value, schema) for value in values)
    assert not faults(voted_fields(objects(*values), 1, schema)[0], schema)


def test_a_guided_trace_votes_in_a_disputed_row_with_another_rows_confirmed_value():
    def table(nuts):
        return {"rows": [{"name": "bolts", "qty": 1}, {"name": "nuts", "qty": nuts}]}

    ledger = {"confirmed": [{"id": name} for name in ("rows.0.name", "rows.0.qty", "rows.1.name")]}
    (guided,) = objects({"rows": table(1)["rows"][::-1]}, pool="guided")
    (marked,) = with_echoes([guided | {"id": "g"}], objects(table(2), table(7)), ledger, 1, {})
    assert sorted(marked["echoes"]) == ["rows.0.name", "rows.1.name", "rows.1.qty"]


def test_a_list_of_boxes_votes_box_by_box_in_pixels():
    rng = random.Random(0)

    def near(*box):
        return {"bbox_2d": [edge + rng.randint(-4, 4) for edge in box], "label": "pear"}

    replies = [json.dumps([near(100, 100, 200, 200), near(500, 500, 700, 700)]) for _ in range(5)]
    won = vote(replies, "Find the pears.").candidates[0]
    assert won.share == pytest.approx(1) and len(won.value) == 2
    assert won.value[1]["bbox_2d"] == pytest.approx([1920, 1080, 2688, 1512], abs=16)
    assert read(*boxed("[0, 0, 500, 500]"), "Give the box of the pear.")["value"][2] == 1920


@pytest.mark.parametrize(
    "question", ["Give the boxes of the pears.", "Detect the pears.", "List the bounding boxes."]
)
def test_a_list_of_bare_boxes_loses_none(question):
    value = read(*boxed([[0, 0, 250, 250], [500, 500, 750, 750]]), question)["value"]
    assert value == [{"bbox_2d": [0, 0, 960, 540]}, {"bbox_2d": [1920, 1080, 2880, 1620]}]


def having(shape):
    return {"properties": {"it": shape, "name": {"type": "string"}}}


@given(
    st.integers(1, 99_999), st.sampled_from(["−{}.5", "{}.5-", "1 {}", "{} + 20", "1,{}", "({})"])
)
def test_a_repair_never_changes_a_number(number, form):
    reading, complaint = read_fields(f'{{"it": {form.format(number)}}}', having({"type": "number"}))
    assert reading is None and complaint
    assert read_fields(f"{{'it': -{number}.5,}}", having({}))[0]["value"]["it"] == -number - 0.5


@pytest.mark.parametrize(
    "rest",
    [
        *(", ...]}", "\n// and 48 more rows\n]}", "}", ', "..."]}', ', {"...": "..."}]}'),
        *('], "it": [{"a": 3}]}', '], "note": "48 more rows omitted"}', ', {"A": 3}]}'),
        ', {"a": "12" pipe"},{"a": 450}]}',
    ],
)
def test_rows_that_are_left_out_are_a_complaint_and_no_clean_table(rest):
    schema = having({"type": "array", "items": {"properties": {"a": {}}}})
    reading, complaint = read_fields('{"it": [{"a": 1}, {"a": 2}' + rest, schema)
    assert complaint and (reading is None or reading["rejected"])


def test_words_that_only_look_like_a_gap_stay():
    value = {"it": ["2 more chairs for room B"], "name": "None"}
    assert read_fields(json.dumps(value), having({}) | {"required": ["name"]})[0]["value"] == value


@pytest.mark.parametrize(
    ("shape", "written", "value"),
    [
        *(({"type": "number"}, text, 268.4) for text in ("268.40", "$268.40", "268,40 €")),
        *(({"type": "number"}, text, 1208.3) for text in ("1.208,30", "١٢٠٨.30", "１２０８.3")),
        *((DECIMAL, "$268.40", 268.4), (DECIMAL, "268.40", "268.40")),
        ({"type": "string", "format": "date"}, "17.02.2024", "2024-02-17"),
        ({"type": "string"}, "N/A", None),
        ({"enum": ["None", "Some"]}, "None", "None"),
    ],
)
def test_a_value_with_one_possible_reading_is_taken(shape, written, value):
    reading, complaint = read_fields(json.dumps({"it": written}), having(shape))
    assert (reading["value"]["it"], complaint) == (value, None)


@pytest.mark.parametrize(
    ("shape", "written"),
    [({"type": "number"}, "1,208"), ({"type": "string", "format": "date"}, "03/04/2024")],
)
def test_a_cell_with_two_readings_costs_only_that_cell(shape, written):
    reading, _ = read_fields(json.dumps({"it": written, "name": "a"}), having(shape))
    assert (reading["value"], list(reading["rejected"])) == ({"it": None, "name": "a"}, ["it"])


@pytest.mark.parametrize("pattern", ["a{99999999}", "((a{99}){99}){99}", "(?au)x", "(" * 400])
def test_a_pattern_that_is_too_large_or_invalid_is_refused(pattern):
    with pytest.raises(InputError, match="pattern"):
        check_schema(having({"pattern": pattern}))


def test_a_records_keys_and_gemmas_call_are_read():
    schema = check_schema(having({"type": "object", "propertyNames": {"enum": ["a"]}}))
    assert not faults({"it": {"a": 1}}, schema) and faults({"it": {"b": 1}}, schema)
    call = '<|tool_call>call:zoom{bbox_2d:[1,2,3,4],label:<|"|>a: b<|"|>}<tool_call|>'
    assert recover_calls(call, ()) == ("", [("zoom", {"bbox_2d": [1, 2, 3, 4], "label": "a: b"})])


def test_brackets_around_a_number_count_in_a_short_transcription():
    assert len(vote(boxed("net 408 in May", "net (408) in May"), "Transcribe it.").shares) == 2
