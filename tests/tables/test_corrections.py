"""A table keeps what a person typed, in whatever form it was saved. No model is needed here."""

import json
import os
import threading
from datetime import datetime
from pathlib import Path

import pytest
from openpyxl import load_workbook

from tests.tables.sheets import SCHEMA, VALUE, read, resave, update
from ttsp import InputError
from ttsp.errors import StoreError
from ttsp.tables import csv_table
from ttsp.tables.cells import is_respelt


def correct(rows):
    rows[0] |= {"total": "72.50", "mine": "=A1"}


@pytest.mark.parametrize(
    ("written", "respelt", "typed"),
    [
        *(("12.50", "12.5", "12.51"), ("12.5", "12,5", "125"), ("007", "7", "0007")),
        *(
            ("1,408.50", "1408.5", "1.408"),
            ("1,408", "1408", "1.408"),
            ("(62.40)", "-62.4", "62.4"),
        ),
        *(("2024-03-04", "3/4/24", "2024-04-03"), ("03/04/2024", "3/4/24", "04/03/2024")),
        *(("14 March 2024", "14-Mar-24", "15-Mar-24"), ("10:30", "10:30:00 AM", "10:30 PM")),
        ("2024-03-04", "45355", "45356"),
        ("9556405112345678", "9.55641E+15", "9556405112945678"),
        *(("true", "WAHR", "FALSE"), ("Łódź", "?ód?", "Lodz"), ("ACME", " ACME", "Acme")),
        *(("$9.5", "$9.50", "€9.50"), ("0", "0.00", ""), ("", " ", "0")),
    ],
)
def test_respelling_is_no_correction(written, respelt, typed):
    assert is_respelt(written, respelt) and not is_respelt(written, typed)


@pytest.mark.parametrize(
    ("encoding", "delimiter"),
    [("utf-8", ","), ("cp1252", ";"), ("mac_roman", ","), ("utf-16", "\t"), ("ascii", "|")],
)
def test_a_correction_and_an_own_column_stay_in_every_form(encoding, delimiter):
    def as_a_spreadsheet_would(rows):
        correct(rows)
        for row in rows:
            row |= {"code": "7", "day": "04.03.2024", "needs_review": "TRUE"}
        rows[1]["total"] = "12,5"
        rows.reverse()

    update(read("ä.pdf"), read("b.pdf"))
    resave(as_a_spreadsheet_would, encoding, delimiter)
    for _ in range(2):
        second, first, _ = update(read("ä.pdf"), read("b.pdf"), read("c.pdf"))
        assert (first["total"], first["mine"], first["corrected"]) == ("72.50", "=A1", ["total"])
        assert not first["needs_review"] and first["total.share"] is None
        assert (
            second.items() >= VALUE.items() and second["needs_review"] and not second["corrected"]
        )


def test_a_corrected_row_is_flagged_when_its_file_changes_and_stays_when_it_goes():
    update(read("a.pdf"), read("b.pdf"))
    resave(correct)
    for _ in range(2):
        row, _ = update(read("a.pdf", "second"))
        assert row["total"] == "72.50" and row["needs_review"] and "changed" in row["warnings"][0]
    resave(lambda rows: rows[0].update(needs_review="false"))
    assert not update(read("a.pdf", "second"))[0]["needs_review"]
    Path("a.pdf").unlink()
    Path("b.pdf").unlink()
    assert [row["total"] for row in update(read("c.pdf"))] == ["72.50", "12.50"]


def test_items_are_rows_that_can_be_corrected_deleted_and_added():
    def edit(rows):
        del rows[0]
        rows[0]["lines.price"] = "9"
        rows.append({"file": "a.pdf", "lines.price": "4"})

    first = update(read("a.pdf"), rows="lines")
    assert [(row["item"], row["code"], row["lines.price"]) for row in first] == [
        *((1, "007", 1.5), (2, "007", 2.5))
    ]
    resave(edit)
    for _ in range(2):
        assert [row["lines.price"] for row in update(read("a.pdf"), rows="lines")] == ["9", "4"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rows: rows.append(rows[0]), "two rows are for a.pdf"),
        (lambda rows: rows[0].pop("file"), "no column `file`"),
        (lambda rows: rows[0].update(sum=rows[0].pop("total")), "no column `total`"),
        (lambda rows: rows[0].update(file="other"), "none of its rows"),
        (lambda rows: Path("t.csv.ttsp").unlink(), "t.csv.ttsp is missing"),
    ],
)
def test_a_table_that_cannot_be_matched_is_left_alone(change, cause):
    update(read("a.pdf"))
    resave(change)
    before = Path("t.csv").read_bytes()
    with pytest.raises(InputError, match=cause):
        update(read("a.pdf"))
    assert Path("t.csv").read_bytes() == before


@pytest.mark.parametrize("step", [1, 2])
def test_a_kill_between_the_two_files_loses_and_invents_no_correction(monkeypatch, step):
    def replace(path, target, moves=iter([1, 2]), move=Path.replace):  # noqa: B008
        if next(moves) == step:
            raise SystemExit
        return move(path, target)

    update(read("a.pdf"), read("b.pdf"))
    resave(correct)
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Path, "replace", replace)
        update(read("b.pdf", "second", code="008"))
    rows = update(read("b.pdf", "third", code="009"))
    assert [(row["corrected"], row["code"]) for row in rows] == [(["total"], "007"), ([], "009")]


def test_shards_that_write_at_once_keep_each_others_rows():
    def write(number):
        update(read(f"{number}.pdf"), is_a_shard=True)

    threads = [threading.Thread(target=write, args=[number]) for number in range(6)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert len(update()) == 6


def test_a_workbook_has_typed_cells_and_keeps_formulas_and_sheets():
    update(read("a.pdf", payee="=SUM(A1)\x07"), read("b.pdf"), out="t.xlsx")
    book = load_workbook("t.xlsx")
    sheet = book["Values"]
    assert [cell.value for cell in sheet[1]] == ["file", *SCHEMA["properties"]]
    assert [cell.value for cell in sheet[2]][1:5] == ["=SUM(A1)", 12.5, "007", datetime(2024, 3, 4)]
    assert sheet["B2"].data_type == "s" and sheet["C2"].fill.fill_type == "solid"
    assert "page 1 · or 72.50, 30%" in sheet["C2"].comment.text
    sheet["C2"], sheet["G1"], sheet["G2"] = 72.5, "twice", "=C2*2"
    book.create_sheet("Mine")["A1"] = "kept"
    book.save("t.xlsx")
    for _ in range(2):
        rows = update(read("c.pdf"), out="t.xlsx")
        assert [row["corrected"] for row in rows] == [["total"], [], []]
    book = load_workbook("t.xlsx")
    sheet = book["Values"]
    assert (sheet["C2"].value, sheet["C2"].comment, sheet["G2"].data_type) == (72.5, None, "f")
    assert book["Mine"]["A1"].value == "kept" and book.sheetnames[1] == "TTSP checks"


def test_a_workbooks_rows_keep_their_numbers_and_can_be_signed_off():
    update(read("a.pdf"), read("b.pdf"), read("c.pdf"), out="t.xlsx")
    book = load_workbook("t.xlsx")
    book.active["G1"], book.active["G3"] = "needs_review", False
    book.save("t.xlsx")
    Path("a.pdf").unlink()
    update(out="t.xlsx")
    _, *rows = load_workbook("t.xlsx").active.iter_rows()
    seen = [(row[0].value, row[6].value, bool(row[2].comment)) for row in rows]
    assert seen == [(None, None, False), ("b.pdf", False, False), ("c.pdf", True, True)]


def test_json_lines_keep_a_corrected_value_and_an_own_key():
    update(read("a.pdf"), out="t.jsonl")
    line = json.loads(Path("t.jsonl").read_text())
    line["value"]["total"], line["mine"] = 72.5, [1]
    Path("t.jsonl").write_text(json.dumps(line))
    update(read("a.pdf"), out="t.jsonl")
    after = json.loads(Path("t.jsonl").read_text())
    assert (after["value"], after["mine"], after["corrected"]) == (line["value"], [1], ["total"])


def test_a_title_above_the_headings_stays_in_a_csv():
    update(read("a.pdf"))
    resave(correct)
    Path("t.csv").write_text("March,=B3\n\n" + Path("t.csv").read_text("utf-8-sig"))
    assert [row["total"] for row in update(read("b.pdf"))] == ["72.50", "12.50"]
    assert Path("t.csv").read_text("utf-8-sig").startswith("March,=B3\n\nfile,")


def test_a_title_and_a_sheet_before_the_values_stay_in_a_workbook():
    update(read("a.pdf"), out="t.xlsx")
    book = load_workbook("t.xlsx")
    book.create_sheet("Mine", 0)["A1"] = "file"
    sheet = book["Values"]
    sheet.insert_rows(1, 2)
    sheet["A1"], sheet["C4"] = "March", 72.5
    book.save("t.xlsx")
    assert [row["corrected"] for row in update(read("b.pdf"), out="t.xlsx")] == [["total"], []]
    sheet = load_workbook("t.xlsx")["Values"]
    assert [cell.value for cell in sheet["A"]] == ["March", None, "file", "a.pdf", "b.pdf"]
    assert [bool(cell.comment) for cell in sheet["C"]] == [False] * 4 + [True]


@pytest.mark.parametrize("mark", ["~$t.csv", ".~lock.t.csv#"])
def test_a_table_that_is_open_in_a_spreadsheet_is_not_replaced(mark):
    update(read("a.pdf"))
    Path(mark).touch()
    with pytest.raises(StoreError, match="a spreadsheet has it open"):
        update(read("b.pdf"))
    Path(mark).unlink()
    assert len(update()) == 1


def test_a_correction_that_is_saved_during_an_update_stays(monkeypatch):
    def write_and_save(*arguments, write=csv_table.write):
        write(*arguments)
        resave(correct)

    update(read("a.pdf"))
    os.utime("t.csv", (0, 0))  # A coarse clock could give both saves the same time.
    with monkeypatch.context() as patch, pytest.raises(StoreError, match="was saved while"):
        patch.setattr(csv_table, "write", write_and_save)
        update(read("b.pdf"))
    assert [row["total"] for row in update(read("b.pdf"))] == ["72.50", "12.50"]
