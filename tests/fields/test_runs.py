"""Runs under a schema."""

import json
from datetime import date
from pathlib import Path
from typing import Literal

import pytest
from PIL import Image, ImageDraw, ImageFont
from pydantic import BaseModel, field_validator

from tests.bodies import calling, has_ledger, is_audit, is_first_turn, is_later_turn
from tests.evaluation.outputs import overall
from tests.pdfs import blank, lines, pdf
from tests.replies import boxed, script
from ttsp import EndpointError, InputError, as_tool, ask, build_graph, resume
from ttsp.cli.main import main
from ttsp.simulator.config import Fault


class Line(BaseModel):
    name: str
    price: float


class Invoice(BaseModel):
    day: date
    total: float
    kind: Literal["bill", "refund"]
    note: str | None = None
    lines: list[Line]


ROWS = [{"name": "Hex bolts", "price": 704.25}, {"name": "Wing nuts", "price": 704.25}]
RECORD = {"day": "2014-08-03", "total": 1408.5, "kind": "bill", "note": None, "lines": ROWS}
PRINTED = lines("August 3, 2014", "Hex bolts 704,25", "Wing nuts 704,25", "Total 1.408,50")
INVOICE = pdf(blank, PRINTED)


def says(*changes):
    return boxed(*(json.dumps(RECORD | change) for change in changes))


@pytest.fixture
def once(small):
    return small.changed(rounds=1, width=5, gate_ratio=0, vote_temperature=float("inf"))


def test_a_class_gives_an_instance_and_each_field_its_vote_and_place(simulator, small):
    simulator.config.record = RECORD
    result = ask(INVOICE, settings=small, schema=Invoice)
    assert (
        result.parsed == Invoice(**RECORD) and result.value == json.loads(result.answer) == RECORD
    )
    total = result.fields["total"]
    assert total | {"box": None} == {
        "value": 1408.5,
        "share": 1,
        "votes": {"1408.5": 1},
        "image": 1,
        "page": 2,
        "box": None,
        "verified": True,
    }
    assert total["box"] == pytest.approx([425, 1505, 620, 1560], abs=15)
    tops = [result.fields[f"lines.{n}.price"]["box"][1] for n in (0, 1)]
    assert tops == pytest.approx([670, 1087], abs=15)  # Equal prices, each in its own row.
    assert [result.fields[name]["verified"] for name in ("day", "kind", "note")] == [
        True,
        None,
        None,
    ]
    assert not any(map(is_audit, simulator.requests)) and result.doubts == []
    assert result.usage["audit_completion_tokens"] == 0 < len(result.ledgers[0]["confirmed"])


def test_a_reply_that_breaks_the_schema_gets_one_turn_to_mend_it(simulator, once):
    script(simulator, says({}), is_later_turn)
    script(simulator, says({"total": "a lot"}), is_first_turn)
    assert ask(INVOICE, settings=once.changed(max_turns=1), schema=Invoice).value == RECORD
    assert (
        "total: 'a lot' is not of type 'number'"
        in simulator.requests[-1]["messages"][-1]["content"]
    )
    del simulator._take_fault
    script(simulator, says({"kind": "gift"}))
    result = ask(INVOICE, settings=once, schema=Invoice)
    assert {len(trace["turns"]) for trace in result.traces} == {2}
    assert result.parsed is result.answer is None and "kind: 'gift' is not one of" in result.reason


def test_not_there_is_an_answer_and_the_value_is_valid_or_the_reason_names_the_field(
    simulator, once
):
    script(simulator, says({"total": None}))
    result = ask(INVOICE, settings=once, schema=Invoice)
    assert "write null" in json.dumps(simulator.requests[-1])
    assert result.answer is None and "total: null is not of type 'number'" in result.reason
    assert result.fields["day"]["value"] == "2014-08-03" and len(result.traces[0]["turns"]) == 1
    optional = {"type": "object", "properties": {"total": {"type": "number"}, "kind": {}}}
    assert ask(INVOICE, settings=once, schema=optional).value == {"kind": "bill"}


def test_a_rule_that_only_the_class_has_is_kept_too(simulator, once):
    class Small(Invoice):
        @field_validator("total")
        def under_a_thousand(cls, total):
            assert total < 1000
            return total

    script(simulator, says({}))
    result = ask(INVOICE, settings=once, schema=Small)
    assert result.answer is result.value is result.parsed is None and "total" in result.reason


def test_each_field_abstains_for_itself(simulator, once):
    script(simulator, says(*({"note": note} for note in "aaabc")))
    result = ask(INVOICE, settings=once.changed(abstain_below=0.7), schema=Invoice)
    note = result.fields["note"]
    assert result.value == RECORD and result.doubts == ["note"]
    assert (note["value"], note["votes"]) == (None, pytest.approx({"a": 0.6, "b": 0.2, "c": 0.2}))


def test_guided_traces_settle_the_open_field_and_add_no_vote_to_a_confirmed_one(simulator, once):
    script(simulator, says(*[{"total": 1403.5}] * 2, *[{}] * 20))
    result = ask(INVOICE, settings=once.changed(rounds=4, adaptive=True), schema=Invoice)
    (conflict,) = result.ledgers[0]["conflicts"]
    assert (conflict["id"], conflict["claims"], conflict["page"]) == (
        "total",
        ["1408.5", "1403.5"],
        2,
    )
    guided = next(filter(has_ledger, simulator.requests))["messages"][0]["content"]
    assert '{"field": "total", "readings": [1408.5, 1403.5], "img_idx": 1, "bbox_2d": [' in guided
    assert (result.stop_reason, len(result.traces)) == ("settled", 10)
    voters = {entry["id"]: len(entry["traces"]) for entry in result.ledgers[1]["confirmed"]}
    assert (voters["total"], voters["day"], result.fields["total"]["share"]) == (8, 7, 0.8)


def test_a_value_that_all_agree_on_but_the_page_does_not_bear_out_stays_open(simulator, small):
    simulator.config.record = RECORD | {"total": 1403.5}
    result = ask(pdf(PRINTED), settings=small.changed(adaptive=True), schema=Invoice, run_id="r")
    assert (result.fields["total"]["verified"], result.value["total"]) == (False, 1403.5)
    assert [entry["id"] for entry in result.ledgers[0]["conflicts"]] == result.doubts == ["total"]
    assert result.stop_reason == "budget" and main(["report", "r", "--out", "r.html"]) == 0
    page = Path("r.html").read_text()
    assert page.index("?</span> total") < page.index("✓</span> day") and 'href="#field-1"' in page


def test_a_row_that_only_some_traces_saw_is_a_doubt(simulator, once):
    script(simulator, says(*[{"lines": ROWS[:1]}] * 3, {}, {}))
    result = ask(INVOICE, settings=once, schema=Invoice)
    assert (result.value["lines"], result.doubts) == (ROWS[:1], ["lines.1"])


@pytest.mark.parametrize(("answer", "verified"), [("AX-4471", True), ("AX-4477", False)])
@pytest.mark.ocr
def test_a_short_answer_is_checked_on_its_evidence_by_ocr(simulator, once, answer, verified):
    label = Image.new("RGB", (900, 300), "white")
    ImageDraw.Draw(label).text((60, 100), "Part AX-4471", "black", ImageFont.load_default(48))
    script(simulator, boxed(answer), is_later_turn)
    script(simulator, [calling('{"bbox_2d": [0, 200, 600, 700]}')], is_first_turn)
    result = ask(label, "What is the part?", settings=once)
    assert (result.answer, result.evidence[0]["verified"]) == (answer, verified)


def test_a_run_keeps_its_schema_through_a_resume(simulator, small):
    simulator.config.record = RECORD
    simulator.config.faults.append(Fault("error", status=503))
    with pytest.raises(EndpointError):
        ask(INVOICE, settings=small.changed(retries=0), schema=Invoice, run_id="r")
    simulator.config.faults.clear()
    assert resume("r").value == RECORD
    with pytest.raises(InputError, match="another question"):
        ask(INVOICE, settings=small, schema=Line, run_id="r")


def test_the_graph_the_tool_and_the_command_take_a_schema(simulator, small, capsys):
    simulator.config.record, small = RECORD, small.changed(rounds=1, width=2)
    Path("a.pdf").write_bytes(INVOICE)
    asked, schema = {"image": "a.pdf", "question": "Read it."}, Invoice.model_json_schema()
    assert (
        build_graph(small).invoke(asked | {"answer_schema": Invoice})["result"]["value"] == RECORD
    )
    for tool, more in (
        (as_tool(small), {"answer_schema": schema}),
        (as_tool(small, schema=Invoice), {}),
    ):
        assert "- total: 1408.5 (100%, found on the page, page 2" in tool.invoke(asked | more)
    Path("s.json").write_text(json.dumps(schema), "utf-16")
    flags = ["--base-url", small.base_url, "--rounds", "1", "--width", "2"]
    assert main(["ask", "a.pdf", "--schema", "s.json", *flags]) == 0
    assert json.loads(capsys.readouterr().out.splitlines()[0]) == RECORD


def doubling(levels):
    parts = {
        f"d{n}": {"properties": {side: {"$ref": f"#/$defs/d{n + 1}"} for side in "abc"}}
        for n in range(levels)
    }
    return {"$ref": "#/$defs/d0", "$defs": parts | {f"d{levels}": {}}}


@pytest.mark.parametrize(
    ("schema", "cause"),
    [
        ("total", "must be a pydantic class"),
        ({"type": "array"}, "must describe an object"),
        ({"properties": {"a": {"type": "money"}}}, "invalid at properties.a.type"),
        ({"properties": {"a": {"$ref": "#"}}}, "contains itself"),
        ({"properties": {"a": {"$ref": "#/$defs/b"}}}, "which it does not have"),
        ({"properties": {"a": {"$ref": "URL/models"}}}, "fetches nothing"),
        ({"properties": {"a": {"pattern": "("}}}, "pattern"),
        ({"type": "object", "patternProperties": {}}, "cannot serve"),
        ({"type": "object", "description": "x" * 20_000}, "the limit is 20,000"),
        (doubling(10), "too large"),
    ],
    ids=range(10),
)
def test_a_schema_that_cannot_be_served_is_refused_before_any_call(
    simulator, small, home, schema, cause
):
    simulator.get = None  # Not even a look-up may reach it.
    schema = json.loads(json.dumps(schema).replace("URL", simulator.base_url))
    with pytest.raises(InputError, match=cause):
        ask(INVOICE, settings=small, schema=schema)
    assert simulator.requests == [] and not home.exists()


def test_a_pattern_that_backtracks_for_ever_fails_only_its_field(simulator, once):
    script(simulator, boxed(json.dumps({"a": "a" * 60 + "!"})))
    schema = {"properties": {"a": {"pattern": "^(a|aa)+$"}}}
    result = ask(INVOICE, settings=once.changed(width=1), schema=schema)
    assert "the pattern" in result.doubt_notes["a"]


def test_an_evaluation_scores_objects_field_by_field(simulator, evaluate):
    row = {"image": "0.png", "question": "Read it.", "answer": RECORD}
    Path("one.jsonl").write_text(json.dumps(row))
    slips = [{"total": total, "lines": ROWS[::-1]} for total in (1, 1, 1, 2, 3)]
    script(simulator, says(*slips))
    flags = ["--rounds", 1, "--width", 5, "--gate-ratio", 0, "--vote-temperature", "inf"]
    # A second method would run at the same time, and take some of the scripted replies.
    code, printed = evaluate(*flags, "--method", "ttsp", data="one.jsonl")
    line = overall()["ttsp"]
    assert code == 0 and "field accuracy" in printed and "1408" not in str(simulator.requests)
    assert line["measures"] == [{"name": "field accuracy", "questions": 1, "mean": 87.5}]
    points = {p["threshold"]: (p["answered"], p["accuracy"]) for p in line["selective_fields"]}
    assert (points[0.6], points[0.7]) == ((100, 87.5), (87.5, 100))
