"""An update touches only our cells and their colours, and leaves valid XML."""

import re
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import fromstring

import openpyxl.reader.excel
import pytest
from openpyxl import load_workbook
from openpyxl.chart import BarChart, Reference
from openpyxl.comments import Comment

from tests.tables.sheets import SCHEMA, read, save_in_libreoffice, update
from ttsp import Settings
from ttsp.tables.layout import TableLayout
from ttsp.tables.table import Table
from ttsp.tables.workbook_archive import parts_of, write_parts

TABLE, SHEET = Path("t.xlsx"), "xl/worksheets/sheet1.xml"
# ECMA-376, part 1, 18.3.1.99: the children of a worksheet, in their order.
ORDER = """sheetPr dimension sheetViews sheetFormatPr cols sheetData sheetCalcPr sheetProtection
    protectedRanges scenarios autoFilter sortState dataConsolidate customSheetViews mergeCells
    phoneticPr conditionalFormatting dataValidations hyperlinks printOptions pageMargins pageSetup
    headerFooter rowBreaks colBreaks drawing legacyDrawing tableParts extLst""".split()  # noqa: SIM905


def rewrite(times=1):
    for number in range(times):
        update(*(read(f"{n}.pdf") for n in range(2 + number)), out=TABLE)


def change(edit):
    book = load_workbook(TABLE)
    edit(book)
    book.save(TABLE)


def change_xml(name, pattern, replacement):
    parts = parts_of(TABLE)
    parts[name], count = re.subn(pattern, replacement, parts[name], count=1)
    assert count == 1
    write_parts(parts, TABLE)


def assert_is_valid():
    for name, data in parts_of(TABLE).items():
        root = fromstring(data)
        if not re.fullmatch(r"xl/worksheets/\w+\.xml", name):
            continue
        children = [child.tag.rpartition("}")[2] for child in root]
        assert children == sorted(children, key=ORDER.index)
        for view in root.iterfind(".//{*}sheetView"):
            panes = [one.get("pane", "topLeft") for one in view.iterfind("{*}selection")]
            assert len(panes) == len(set(panes))
        runs = [(int(run.get("min")), int(run.get("max"))) for run in root.iterfind(".//{*}col")]
        assert all(left[1] < right[0] for left, right in pairwise(runs))
        for row in root.iterfind(".//{*}row"):
            assert len({cell.get("r") for cell in row}) == len(row)


@pytest.fixture(autouse=True)
def first_table(home):
    update(read("0.pdf"), out=TABLE)


def test_the_view_and_the_active_sheet_stay_through_several_rewrites():
    def look_around(book):
        book["Values"].sheet_view.pane.topLeftCell = "B80"
        book.active = book.create_sheet("Mine", 1)

    change(look_around)
    views = re.search(rb"<sheetViews>.*</sheetViews>", parts_of(TABLE)[SHEET])[0]
    rewrite(3)
    assert views in parts_of(TABLE)[SHEET]
    assert load_workbook(TABLE).active.title == "Mine"
    assert load_workbook(TABLE).sheetnames == ["Values", "Mine", "TTSP checks"]
    assert_is_valid()


def test_a_pane_that_was_unfrozen_stays_so():
    change(lambda book: setattr(book.active, "freeze_panes", None))
    rewrite()
    assert load_workbook(TABLE).active.freeze_panes is None


def test_a_new_field_inside_a_run_of_formatted_columns_leaves_the_run_whole(monkeypatch):
    change_xml(SHEET, rb"<cols>.*</cols>", b'<cols><col min="2" max="20" width="30"/></cols>')
    monkeypatch.setitem(SCHEMA["properties"], "currency", {})
    rewrite(2)
    assert load_workbook(TABLE).active["G1"].value == "currency"
    assert_is_valid()


def test_a_number_that_is_no_date_stays_in_a_date_cell():
    change_xml(SHEET, rb'(<c r="E2"[^>]*><v>)\d+', rb"\g<1>20240305")
    rewrite(2)
    assert b"<v>20240305</v>" in parts_of(TABLE)[SHEET]


def test_a_note_keeps_its_size_and_its_lettering():
    change(lambda book: setattr(book.active["B2"], "comment", Comment("Ask Kim", "Me", 333, 555)))
    (notes,) = [name for name in parts_of(TABLE) if re.search(r"comments/\w+\.xml$", name)]
    change_xml(notes, rb"<t>Ask Kim</t>", b"<r><rPr><b/></rPr><t>Ask Kim</t></r>")
    rewrite(2)
    everything = b"".join(parts_of(TABLE).values())
    assert b"width:555px;height:333px" in everything
    assert re.search(rb"<(\w+:)?rPr><(\w+:)?b ?/>", parts_of(TABLE)[notes])
    assert_is_valid()
    save_in_libreoffice(TABLE)
    assert load_workbook(TABLE).active["B2"].comment.text == "Ask Kim"


def add_a_button():
    (drawing,) = [name for name in parts_of(TABLE) if name.endswith(".vml")]
    change_xml(drawing, b'ObjectType="Note"', b'ObjectType="Button"')


def add_a_print_area():
    area = b'<definedName name="_xlnm.Print_Area" localSheetId="0">Values!$1:$20</definedName>'
    change_xml("xl/workbook.xml", rb"<definedNames ?/>", b"<definedNames>%s</definedNames>" % area)


def add_a_chart():
    def draw(book):
        chart = BarChart()
        chart.add_data(Reference(book.active, 3, 2, 3, 2))
        book.active.add_chart(chart, "H2")

    change(draw)
    save_in_libreoffice(TABLE)


@pytest.mark.parametrize(
    ("add", "words"),
    [
        (add_a_button, "its buttons"),
        (add_a_print_area, "its print area"),
        (add_a_chart, "its charts"),
    ],
)
def test_a_workbook_that_would_lose_a_part_is_left_alone(add, words):
    add()
    before = TABLE.read_bytes()
    table = Table(TABLE, TableLayout(SCHEMA, None, False), Settings())
    _, sheet = table.update([read("0.pdf"), read("1.pdf")], is_a_shard=False)
    assert f"would lose {words}." in sheet.notices[0]
    assert TABLE.read_bytes() == before


def test_an_update_loads_a_workbook_at_most_twice(monkeypatch):
    change(lambda book: book.active.cell(2, 9, "=C2*2"))
    loads, reader = [], openpyxl.reader.excel.ExcelReader
    monkeypatch.setattr(reader, "read", lambda self, read=reader.read: loads.append(read(self)))
    rewrite()
    assert len(loads) == 2
