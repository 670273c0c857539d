"""`ttsp labels`, and what `ttsp eval` makes of its file. test_studio.py has a server's threads."""

import json
from pathlib import Path

import pytest
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.types import Command
from openpyxl import load_workbook
from PIL import Image

from tests.tables.sheets import resave
from ttsp import build_graph, evaluate
from ttsp.cli.main import main
from ttsp.simulator.scenes import draw_scene, write_scenes

THREAD = {"configurable": {"thread_id": "1"}}


@pytest.fixture
def once(settings):
    return settings.changed(rounds=1, width=2)


def reviewed(settings, asked, reply, file, least=1):
    graph = build_graph(settings.changed(review_answer=True, min_confidence=least), InMemorySaver())
    graph.invoke(asked, THREAD)
    Path(file).write_text(json.dumps(graph.invoke(Command(resume=reply), THREAD)))
    return file


def labels(*sources):
    assert main(["labels", *sources, "--out", "labels.jsonl"]) == 0
    return [json.loads(line) for line in Path("labels.jsonl").read_text().splitlines()]


def test_only_what_a_person_confirmed_or_typed_is_a_label(once, question, scene, capsys):
    def other(words):
        return {"image": question["image"], "question": words}

    Path("unseen.json").write_text(json.dumps(build_graph(once).invoke(other("Unseen?"))))
    files = [
        "unseen.json",
        reviewed(once, question, {"answer": "green", "by": "Kim", "note": "Faded."}, "a.json"),
        reviewed(once, other("Which colour?"), True, "b.json", least=0.99),
        reviewed(once, other("Rejected?"), False, "c.json"),
    ]
    given, accepted = sorted(labels(*files, "a.json"), key=lambda row: "by" not in row)
    assert (given["answer"], given["by"], given["doubted"]) == ("B", "Kim", False)
    assert (accepted["answer"], accepted["doubted"]) == (scene.colour, True)
    assert Path(given["image"]).read_bytes() == Path(question["image"]).read_bytes()
    assert "1 answer rejected" in capsys.readouterr().err
    assert evaluate("labels.jsonl", "out", once, methods=["ttsp"])["results"][0]["accuracy"] == 50


def test_a_label_about_a_region_shows_only_that_region(once, question):
    asked = question | {"image_region": [100, 50, 400, 250]}
    (row,) = labels(reviewed(once, asked, "red", "a.json"))
    assert Image.open(row["image"]).size == (300, 200)


def test_a_file_that_is_not_ours_is_not_overwritten(once, question, capsys):
    Path("labels.jsonl").write_text('{"image": "mine.png"}\n')
    assert main(["labels", reviewed(once, question, True, "a.json"), "--out", "labels.jsonl"]) == 2
    assert "mine.png" in Path("labels.jsonl").read_text()


def extract(simulator, out, *flags):
    Path("in").mkdir(exist_ok=True)
    for number in range(3):
        draw_scene(number, width=256).image.save(f"in/{number}.png")
    budget = ["--base-url", simulator.base_url, "--rounds", "1", "--width", "1"]
    assert main(["extract", "in", "--out", out, *flags, *budget]) == 0


def test_a_table_gives_its_typed_cells_and_its_signed_off_rows(simulator):
    simulator.config.record = {"payee": "Acme", "total": "12.50"}
    extract(simulator, "t.csv", "--field", "payee", "--field", "total", "--min-confidence", "1")

    def correct(rows):
        rows[0]["total"], rows[1]["needs_review"] = "13.75", "false"

    resave(correct)
    typed, signed_off = sorted(labels("t.csv"), key=lambda row: len(row["answer"]))
    assert typed["answer"] == {"total": "13.75"}
    assert typed["schema"]["properties"].keys() == {"total"}
    assert signed_off["answer"] == simulator.config.record
    settings = ["--base-url", simulator.base_url, "--rounds", "1", "--width", "1"]
    assert main(["eval", "labels.jsonl", "--out", "out", "--method", "ttsp", *settings]) == 0
    assert json.loads(Path("out/summary.json").read_text())["results"][0]["accuracy"] == 50


def test_a_list_is_a_label_only_if_all_its_rows_are_signed_off(simulator):
    simulator.config.record = {"lines": [{"price": 1.5}, {"price": 2.5}]}
    item = {"type": "object", "properties": {"price": {"type": "number"}}}
    schema = {"type": "object", "properties": {"lines": {"type": "array", "items": item}}}
    Path("s.json").write_text(json.dumps(schema))
    extract(simulator, "t.xlsx", "--schema", "s.json", "--rows", "lines", "--min-confidence", "1")
    sheet = load_workbook("t.xlsx").active
    sheet["D1"], sheet["C2"], sheet["C4"] = "needs_review", 9, 7
    sheet["D2"] = sheet["D3"] = False
    sheet.parent.save("t.xlsx")
    assert [row["answer"] for row in labels("t.xlsx")] == [
        {"lines": [{"price": 9}, {"price": 2.5}]}
    ]


@pytest.mark.parametrize("kind", ["random", "doubted", "copies"])
@pytest.mark.usefixtures("no_mistakes")
def test_only_a_random_sample_of_distinct_questions_proves_a_threshold(simulator, once, kind):
    rows = list(map(json.loads, write_scenes(Path(), 6, width=512).read_text().splitlines()))
    rows = [rows[0] | {"id": n} for n in range(30)] if kind == "copies" else rows
    marked = [json.dumps(row | {"doubted": kind == "doubted"}) for row in rows]
    Path("q.jsonl").write_text("\n".join(marked))
    summary = evaluate("q.jsonl", "out", once, methods=["ttsp"], max_error=0.8)
    threshold = summary["results"][0]["calibration"]["min_confidence"]
    assert (threshold is not None) == (kind == "random")
    assert ("no random sample" in str(summary)) == (kind == "doubted")
    strict = evaluate("q.jsonl", "out", once, methods=["ttsp"], max_error=0.1)
    assert strict["results"][0]["calibration"]["min_confidence"] is None
