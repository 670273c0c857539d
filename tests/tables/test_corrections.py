"""A table keeps what a person typed, in whatever form it was saved. No model is needed here."""

import hashlib
import json
import os
import shutil
import threading
from contextlib import chdir
from pathlib import Path

import pytest

from tests.tables.sheets import VALUE, read, resave, update
from ttsp import InputError
from ttsp.errors import StoreError
from ttsp.tables import csv_table
from ttsp.tables.cells import CsvSaving
from ttsp.tables.merging import RETURNED


def correct(rows):
    rows[0] |= {"total": "72.50", "mine": "=A1"}


AUTHORS = {
    "spreadsheet": [
        *(("12.50", "12.5"), ("12.5", "12,5"), ("007", "7"), ("1,408.50", "1408.5")),
        *(("(62.40)", "-62.4"), ("$9.5", "$9.50"), ("0", "0.00"), ("+4930", "4930")),
        ("1408.50 €", "1\u202f408,50\xa0€"),
        *(("2024-03-04", "3/4/24"), ("2024-03-04", "04.03.2024"), ("03/04/2024", "3/4/24")),
        *(("14 March 2024", "14-Mar-24"), ("2024-03-04", "45355"), ("10:30", "10:30:00 AM")),
        *(("9556405112345678", "9.55641E+15"), ("true", "WAHR"), ("Łódź", "?ód?")),
    ],
    "either": [
        *(("1.234", "1234"), ("12.500", "12.5"), ("1,408", "1408"), ("1234", "1.234")),
        *(("03/04/2024", "2024-04-03"), ("4111111111111112", "4111111111111110")),
    ],
    "person": [
        *(("4111111111111112", "4111111111111117"), ("12.500", "12,500"), ("12.5", "125")),
        *(("4930123456", "+49 30 123456"), ("4930123456", "+4930123456"), ("007", "0007")),
        *(("(62.40)", "62.4"), ("$9.5", "€9.50"), ("50%", "50"), ("0", ""), ("", "0")),
        *(("2024-03-04", "2024-04-03"), ("2024-03-04", "4/3/24"), ("03/04/2024", "04/03/2024")),
        *(("10:30", "10:30 PM"), ("true", "FALSE"), ("Łódź", "Lodz"), ("A  B", "A B")),
        ("03/04/2024", "03/04/1924"),
    ],
}


@pytest.mark.parametrize("author", AUTHORS)
def test_a_change_is_a_spreadsheets_only_if_the_meaning_is_the_same(author):
    american = CsvSaving(is_by_a_spreadsheet=True, plain_date="3/14/24")
    assert [pair for pair in AUTHORS[author] if american.author(*pair) != author] == []


def test_nothing_is_put_down_to_a_spreadsheet_without_proof():
    assert CsvSaving(False, "").author("007", "7") == "either"
    assert CsvSaving(True, "").author("2024-03-04", "3/4/24") == "either"


def test_a_cell_that_could_be_either_stays_and_is_flagged_until_it_is_signed_off():
    update(read("a.pdf", code="1.234"))
    resave(
        lambda rows: rows[0].update(code="1234", total="9", needs_review="FALSCH"), delimiter=";"
    )
    for _ in range(2):
        (row,) = update(read("a.pdf", code="1.234"))
        assert (row["code"], row["corrected"], row["needs_review"]) == ("1234", ["total"], True)
        assert "was read as 1.234" in row["warnings"][0]
    resave(lambda rows: rows[0].update(needs_review="false"))
    (row,) = update(read("a.pdf", code="1.234"))
    assert (row["code"], row["needs_review"]) == ("1234", False)


def prices(*values, digest="first"):
    return read("a.pdf", digest, lines=[{"price": price} for price in values])


def test_an_edit_follows_its_item_and_a_lost_item_is_flagged():
    def shown(reading):
        return [(row["item"], row["lines.price"]) for row in update(reading, rows="lines")]

    shown(prices(2))
    resave(lambda rows: rows[0].update({"lines.price": "20"}))
    assert shown(prices(1, 2)) == [(2, "20"), (1, 1)]
    for _ in range(2):
        assert shown(prices(1, 3)) == [("old 1", "20"), (1, 1), (2, 3)]
    assert "surely this one" in Path("t.csv").read_text("utf-8")
    assert shown(prices(20, 1, 3))[0] == (1, "20")


def test_a_deletion_hides_no_other_item():
    update(prices(9, 1, 2), rows="lines")
    resave(lambda rows: rows.pop(0))
    for reading in (prices(1, 2), prices(1, 9, 2)):
        assert [row["lines.price"] for row in update(reading, rows="lines")] == [1, 2]
    for _ in range(2):
        *_, returned = update(prices(9, 1, 2, digest="second"), rows="lines")
        assert (returned["lines.price"], returned["warnings"]) == (9, [RETURNED])


def test_deleting_a_row_that_was_adrift_deletes_no_item():
    update(prices(1, 2), rows="lines")
    resave(lambda rows: rows[1].update({"lines.price": "20"}))
    update(prices(1, 3), rows="lines")
    resave(lambda rows: rows.pop(1))
    assert [row["lines.price"] for row in update(prices(1, 2), rows="lines")] == [1, 2]


def test_a_sign_off_and_an_own_formula_keep_no_outdated_item():
    update(prices(2), rows="lines")
    resave(lambda rows: rows[0].update(needs_review="false", twice="=F2*2"))
    (row,) = update(prices(3), rows="lines")
    assert (row["lines.price"], row["twice"]) == (3, "=F2*2")


def test_files_of_one_name_in_two_folders_get_two_rows():
    for month in ("jan", "feb", "jan"):
        Path(month).mkdir(exist_ok=True)
        with chdir(month):
            rows = update(read("scan1.png", payee=month), out="../t.csv")
    assert [(row["file"], row["payee"]) for row in rows] == [
        *(("scan1.png", "jan"), ("feb/scan1.png", "feb"))
    ]


def test_a_table_that_is_copied_with_its_files_keeps_one_row_for_each():
    Path("one").mkdir()
    empty = hashlib.sha256().hexdigest()
    with chdir("one"):
        update(read("a.pdf", empty))
        resave(correct)
    with chdir(shutil.copytree("one", "two")):
        assert [row["total"] for row in update(read("a.pdf", empty))] == ["72.50"]


@pytest.mark.parametrize("out", ["t.csv", "t.xlsx", "t.jsonl"])
def test_the_previous_table_is_kept_as_private_and_is_not_taken_for_corrections(out):
    update(read("a.pdf"), out=out)
    Path(out).chmod(0o600)
    before = Path(out).read_bytes()
    update(read("a.pdf", "second", code="008"), out=out)
    previous = Path(out.replace(".", ".ttsp-previous."))
    assert previous.read_bytes() == before
    assert {file.stat().st_mode & 0o777 for file in Path().glob("t.*")} == {0o600}
    assert update(out=previous)[0]["code"] == "007"
    Path(out).write_bytes(before)
    with pytest.raises(InputError, match="an older copy"):
        update(read("a.pdf", "second", code="008"), out=out)


def test_a_row_that_was_entered_before_its_file_was_read_is_its_row():
    update(read("a.pdf"))
    resave(lambda rows: rows.append({"file": "b.pdf", "total": "3"}))
    for _ in range(2):
        assert [row["total"] for row in update(read("b.pdf"))] == ["12.50", "3"]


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


def test_json_lines_keep_a_corrected_value_and_an_own_key():
    update(read("a.pdf"), out="t.jsonl")
    line = json.loads(Path("t.jsonl").read_text())
    line["value"]["total"], line["mine"] = 72.5, [1]
    line["value"]["added"], line["fields"]["total"]["note"] = {"by": "me"}, "checked"
    Path("t.jsonl").write_text(json.dumps(line))
    update(read("a.pdf"), out="t.jsonl")
    after = json.loads(Path("t.jsonl").read_text())
    assert (after["value"], after["mine"], after["corrected"]) == (line["value"], [1], ["total"])
    assert after["fields"] == line["fields"]


def test_a_title_above_the_headings_stays_in_a_csv():
    update(read("a.pdf"))
    resave(correct)
    Path("t.csv").write_text("March,=B3\n\n" + Path("t.csv").read_text("utf-8-sig"))
    assert [row["total"] for row in update(read("b.pdf"))] == ["72.50", "12.50"]
    assert Path("t.csv").read_text("utf-8-sig").startswith("March,=B3\n\nfile,")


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


@pytest.mark.parametrize(
    ("saved", "author"), [("01/02/26", "either"), ("2-Jan", "either"), ("3/4", "person")]
)
def test_a_size_that_a_spreadsheet_took_for_a_date_is_left_for_review(saved, author):
    assert CsvSaving(True, "").author("1/2", saved) == author
