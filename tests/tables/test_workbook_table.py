"""A workbook is rewritten only if all of it survives."""

from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from zipfile import ZipFile

import pytest
from openpyxl import load_workbook
from openpyxl.comments import Comment
from openpyxl.worksheet.table import Table as ExcelTable
from openpyxl.worksheet.table import TableColumn, TableFormula

from tests.tables.sheets import SCHEMA, read, save_in_libreoffice, update
from ttsp import Settings
from ttsp.tables.layout import TableLayout
from ttsp.tables.table import Table


@contextmanager
def editing(name="t.xlsx"):
    book = load_workbook(name)
    yield book["Values"]
    book.save(name)


def values(name="t.xlsx", **options):
    return load_workbook(name, **options)["Values"]


def notices_of(*outcomes):
    table = Table(Path("t.xlsx"), TableLayout(SCHEMA, None, False), Settings())
    return " ".join(table.update(list(outcomes), False)[1].notices)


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


@pytest.mark.parametrize("has_totals", [False, True])
@pytest.mark.slow
def test_a_table_grows_so_that_its_sum_is_right_in_libreoffice(has_totals):
    update(read("a.pdf"), read("b.pdf"), out="t.xlsx")
    with editing() as sheet:
        table = ExcelTable(displayName="Bills", ref=f"A1:F{3 + has_totals}")
        table.tableColumns = [TableColumn(id=c.column, name=c.value) for c in sheet[1]]
        if has_totals:
            table.totalsRowCount = 1
            sheet["A4"], sheet["C4"] = "Total", "=SUBTOTAL(109,Bills[total])"
        sheet.add_table(table)
        sheet.parent.create_sheet("Mine")["A1"] = "=SUM(Bills[total])"
    save_in_libreoffice("t.xlsx")
    assert "have no result" in notices_of(read("c.pdf"), read("d.pdf"))
    assert load_workbook("t.xlsx", data_only=True)["Mine"]["A1"].value is None
    save_in_libreoffice("t.xlsx")
    assert load_workbook("t.xlsx", data_only=True)["Mine"]["A1"].value == 50
    totals = [cell.value for cell in values(data_only=True)["C"][1:]]
    assert totals == [12.5] * 4 + ([50] if has_totals else [])
    assert not any(row.get("corrected") for row in update(out="t.xlsx"))


@pytest.mark.slow
def test_a_new_row_takes_the_first_line_that_a_formula_was_filled_down_to():
    update(read("a.pdf"), read("b.pdf"), out="t.xlsx")
    with editing() as sheet:
        sheet["G1"], sheet.auto_filter.ref = "twice", "A1:G3"
        for number in range(2, 501):
            sheet[f"G{number}"] = f"=C{number}*2"
    save_in_libreoffice("t.xlsx")
    update(read("c.pdf"), out="t.xlsx")
    assert values().auto_filter.ref == "A1:G4"
    assert [cell.value for cell in values(data_only=True)["G"][1:5]] == [25, 25, None, 0]
    save_in_libreoffice("t.xlsx")
    sheet = values(data_only=True)
    assert (sheet["A4"].value, sheet["G4"].value, sheet.max_row) == ("c.pdf", 25, 500)


def test_formats_notes_merged_cells_and_a_column_called_corrected_stay():
    update(read("a.pdf"), read("b.pdf"), out="t.xlsx")
    with editing() as sheet:
        sheet["C2"].comment.text += "\nAsk the supplier."
        sheet["C3"].number_format = sheet["D3"].number_format = "#,##0.00 €"
        sheet["G1"], sheet["G2"] = "corrected", 1
        sheet.merge_cells("G2:G3")
    update(read("a.pdf", "second"), read("b.pdf", "second", code="8"), read("c.pdf"), out="t.xlsx")
    sheet = values()
    assert sheet["C2"].comment.text.splitlines()[1:] == ["Ask the supplier."]
    assert {sheet[place].number_format for place in ("D3", "C4")} == {"#,##0.00 €"}
    assert [cell.value for cell in sheet["G"]] == ["corrected", 1, None, None]
    assert str(sheet.merged_cells) == "G2:G3"


def test_a_value_that_no_cell_can_hold_is_named():
    assert "B2 is cut" in notices_of(read("a.pdf", payee="x" * 40_000))
    assert update(out="t.xlsx")[0]["corrected"] == []


SPARKLINE = (
    '<extLst><ext uri="{05C60535-1F16-4fd2-B633-F4F36F0B64E0}" xmlns:x14="urn:x14">'
    "<x14:sparklineGroups><x14:sparklineGroup/></x14:sparklineGroups></ext></extLst></worksheet>"
)
METADATA = '<Relationship Id="m" Type="urn:x/sheetMetadata" Target="metadata.xml"/></Relationships>'


@pytest.mark.parametrize(
    ("part", "end", "addition", "named"),
    [
        ("xl/worksheets/sheet1.xml", "</worksheet>", SPARKLINE, "its sparklines"),
        ("xl/_rels/workbook.xml.rels", "</Relationships>", METADATA, "formulas that spill"),
    ],
)
def test_a_workbook_that_would_lose_a_part_is_untouched(part, end, addition, named):
    update(read("a.pdf"), out="t.xlsx")
    with ZipFile(Path("t.xlsx").rename("old.xlsx")) as old, ZipFile("t.xlsx", "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            new.writestr(name, text.replace(end, addition) if name == part else text)
    before = Path("t.xlsx").read_bytes()
    assert named in notices_of(read("a.pdf"), read("b.pdf"))
    with editing("t.new.xlsx") as sheet:
        sheet["C2"] = 72.5
    assert "t.new.xlsx" in notices_of(read("a.pdf"), read("b.pdf"), read("c.pdf"))
    assert Path("t.xlsx").read_bytes() == before
    rows = [(row[0], row[2]) for row in values("t.new.xlsx").values]
    assert rows[1:] == [("b.pdf", 72.5), ("c.pdf", 12.5)]


def test_a_note_stays_with_its_item():
    def update_with(*prices):
        update(read("a.pdf", lines=[{"price": n} for n in prices]), out="t.xlsx", rows="lines")

    update_with(2)
    with editing() as sheet:
        sheet["G2"].comment = Comment("Returned.", "Me")
    update_with(1, 3)
    cells = [(cell.value, bool(cell.comment)) for cell in values()["G"][1:]]
    assert cells == [(2, True), (1, False), (3, False)]


def test_a_tables_calculated_column_reaches_a_new_row():
    update(read("a.pdf"), out="t.xlsx")
    with editing() as sheet:
        sheet["G1"], sheet["G2"] = "twice", "=C2*2"
        table = ExcelTable(displayName="Bills", ref="A1:G2")
        table.tableColumns = [TableColumn(id=c.column, name=c.value) for c in sheet[1]]
        table.tableColumns[-1].calculatedColumnFormula = TableFormula(attr_text="C2*2")
        sheet.add_table(table)
    update(read("b.pdf"), out="t.xlsx")
    assert values()["G3"].value == "=C3*2"
