"""A tick must be earned, a cross must be sure, and what was not read is said."""

from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageDraw, ImageFont
from pydantic import BaseModel
from reportlab.lib.utils import ImageReader

from tests.builders import trace
from tests.fields.test_second_reading import sightings
from tests.media.viewing import add
from tests.pdfs import lines, pdf
from tests.replies import boxed, script
from ttsp import ask
from ttsp.fields.verdicts import Cell, Match, judge
from ttsp.fields.vote import voted_fields
from ttsp.media.documents import ocr
from ttsp.media.documents.lines import Word
from ttsp.media.documents.printed import Printed
from ttsp.serving.profiles import QWEN3, QWEN25
from ttsp.tools.geometry import to_model, to_pixels, whole

pytestmark = pytest.mark.ocr


def page_of(text):
    """Two spaces make a gap between columns."""
    return Printed(
        [
            Word(word, [10 * at, 30 * row, 10 * (at + len(word)), 30 * row + 20])
            for row, line in enumerate(text.splitlines())
            for at in range(len(line))
            if line[at] != " "
            and (not at or line[at - 1] == " ")
            and (word := line[at:].split()[0])
        ]
    )


def verdicts(record, text):
    page, (_, fields) = (
        page_of(text),
        voted_fields([trace("x", 0.0, form="object", value=record)], 1),
    )
    cells = [
        Cell(field, [Match(0, page, found) for found in page.find(field.winner.value)], bool)
        for field in fields
    ]
    judge(cells)
    return {cell.field.name: cell for cell in cells}


@pytest.mark.parametrize(
    ("printed", "true", "wrong"),
    [
        *((text, -1408.5, 1408.5) for text in ("–1,408.50", "- 1,408.50", "-US$1,408.50")),
        *((text, -62.4, 62.4) for text in ("(62.40)", "62.40-", "-CAD 62.40", "-₽62.40")),
        *((text, -62.4, 62.4) for text in ("(62,40 zł)", "62,40 €-", "\u201162.40")),
        *(
            ("£3.5m", 3_500_000, 3.5),
            ("12,50 €", "€12.50", "$12.50"),
            ("C$9.50", "$9.50", "US$9.50"),
        ),
        *(("NOT PAID", "Not paid", "Paid"), ("112 High Street", "112 High Street", "High Street")),
        *(("Ann & Bo", "Ann & Bo", "Ann"), ("12345.678 kg", "12345.678 kg", "1234.5678 kg")),
        *(("14 062,75", 14062.75, part) for part in (14, 62.75)),
        *(("2   150.00", 150, 2150), ("$ 5,363  and 1.25", 5363, 5.363), (".75", 0.75, 75)),
        *(("Rp 25.000  1.027.500", 25000, 25), ("1.2 million", 1_200_000, 1.2)),
        *(("INV-2024-0017", "INV-2024-0017", "INV-2024"), ("001234567", "001234567", "1234567")),
        *(("1/2 in", "1/2 in", "12 in"), ("<5 C", "<5 C", ">5 C"), ("AB-", "AB-", "AB+")),
        *(("$5.50", "$5.50", "€5.50"), ("03/04/2024  25/03/2024", "2024-04-03", "2024-03-04")),
        *(("2 Margarita 18.50", 18.5, "2018-03-02"), ("Acme Tools Ltd", "Acme Tools Ltd", "Acme")),
    ],
)
def test_only_the_whole_value_with_its_sign_and_size_verifies(printed, true, wrong):
    assert verdicts({"it": true}, f"It:   {printed}")["it"].verified
    assert not verdicts({"it": wrong}, f"It:   {printed}")["it"].verified


@pytest.mark.parametrize(
    ("printed", "value"),
    [
        *(("5,363", 5363), ("03/04/2024", "2024-04-03")),
        *(("☐ Cash  ☒ Card", "Cash"), ("Cash ☐  Card ☒", "Cash")),
        *((text, 62.4) for text in ("62.40 CR", "62.40 Dr", "62.40 -", "-   62.40", "-Kč 62.40")),
        *(("112½", 112), ("112½", 1121), ("110³", 1103)),
    ],
)
def test_what_the_page_leaves_open_is_none(printed, value):
    assert verdicts({"it": value}, printed)["it"].verified is None


@given(st.lists(st.integers(301, 999_999), min_size=3, max_size=12, unique=True), st.data())
def test_a_true_table_verifies_on_its_own_rows_and_no_mutation_does(cents, data):
    rows = [
        {"day": "2024-03-25", "text": f"Order {chr(65 + n) * 3}", "sum": amount / 100}
        for n, amount in enumerate(cents)
    ]
    text = "\n".join(f"25/03/2024   {row['text']}   {row['sum']:10,.2f}" for row in rows)
    for name, cell in verdicts({"rows": rows}, text).items():
        assert cell.verified and cell.place.found.box[1] == 30 * int(name.split(".")[1])
    at, other = data.draw(st.permutations(range(len(rows))))[:2]
    true = rows[at]["sum"]
    for wrong in (-true, round(true * 10, 2), round(true + 0.01, 2), rows[other]["sum"]):
        changed = [*rows[:at], rows[at] | {"sum": wrong}, *rows[at + 1 :]]
        assert not verdicts({"rows": changed}, text)[f"rows.{at}.sum"].verified
    thrice = verdicts({"rows": [rows[at]] * 3}, text)
    assert sum(bool(thrice[f"rows.{n}.sum"].verified) for n in range(3)) == 1


def scan_of(*texts, size=(900, 300)):
    image = Image.new("RGB", size, "white")
    for row, text in enumerate(texts):
        ImageDraw.Draw(image).text((40, 30 + 80 * row), text, "black", ImageFont.load_default(40))
    return image


def test_a_forms_widgets_are_read_and_searched(store):
    def form(canvas):
        canvas.drawString(72, 770, "Amount")
        canvas.acroForm.textfield(name="amount", value="1408.50 Zanzibar", x=150, y=760, height=20)

    pictures = add(store, pdf(form)).pictures
    assert sightings(store, pictures, {"amount": 1408.5})["amount"].verified
    assert store.contents(pictures).index.ranked("Zanzibar") == [0]


def test_an_option_beside_a_forms_tick_box_is_left_open(store):
    def form(canvas):
        canvas.acroForm.checkbox(name="cash", x=72, y=735, size=14)
        canvas.drawString(92, 738, "Cash")

    assert sightings(store, add(store, pdf(form)).pictures, {"it": "Cash"})["it"].verified is None


@pytest.mark.parametrize(
    ("printed", "right", "wrong"),
    [
        ("17 lutego 2024", "2024-02-17", "2024-02-18"),
        ("17 Feb 2024 14:35", "2024-02-17T14:35:00", "2024-03-17T14:35:00"),
        ("12.5% and 1.25", 0.125, 0.135),
        ("118,573 and 1.25", 118_573_000_000, 118_574),
    ],
)
def test_a_notation_that_cannot_be_checked_is_no_cross(printed, right, wrong):
    assert page_of(printed).may_hide(right) and not page_of(printed).may_hide(wrong)


def test_a_table_with_a_column_for_each_row_gets_no_cross():
    rows = [{"sales": 5363.1, "profit": 812.3}, {"sales": 4210.2, "profit": 640.4}]
    cells = verdicts({"rows": rows}, "Sales   5,363.10   4,210.20\nProfit    812.30     640.40")
    assert False not in [cell.verified for cell in cells.values()]


def test_a_search_finds_a_code_over_two_lines_and_nothing_outside_the_page(store):
    def cropped(canvas):
        lines("The part is AB-", "CD77 as ordered", gap=14)(canvas)
        canvas.drawString(72, 20, "Zanzibar")
        canvas.setCropBox((0, 100, 595, 842))

    index = store.contents(add(store, pdf(cropped)).pictures).index
    assert (index.with_phrase("AB-CD77"), index.ranked("Zanzibar")) == ([0], [])


def test_what_the_text_layer_does_not_cover_is_read_by_ocr_or_left_open(store, monkeypatch):
    def scan(canvas):
        canvas.drawString(72, 800, "Scanned by the front desk")
        canvas.drawImage(ImageReader(scan_of("Total 1408.50")), 72, 400, 450, 150)

    pictures, record = (
        add(store, pdf(scan)).pictures,
        {"total": 1408.5, "to": "Счёт 17", "in": "INR"},
    )
    seen = sightings(store, pictures, record)
    assert [one.verified for one in seen.values()] == [True, None, None]
    monkeypatch.setattr(ocr, "has_ocr", lambda: False)
    total = sightings(store, pictures, record)["total"]
    assert (total.verified, total.lacks_ocr) == (None, True)


@pytest.mark.parametrize("turn", [0, 90, 180, 270])
def test_a_turned_scan_is_shown_upright_and_its_boxes_are_the_originals(simulator, small, turn):
    upright = scan_of("Invoice from Acme Tools", "Thank you for your order", "Total due 1408.50")
    simulator.config.record, settings = {"total": 1408.5}, small.changed(rounds=1, width=1)
    result = ask(
        upright.rotate(-turn, expand=True), settings=settings, schema={"properties": {"total": {}}}
    )
    assert result.images[0].get("turn", 0) == turn and result.fields["total"]["verified"]
    assert any("upright" in warning for warning in result.warnings) == bool(turn)
    crop = upright.rotate(-turn, expand=True).crop(result.fields["total"]["box"])
    assert crop.convert("L").getextrema()[0] == 0 and (crop.height > crop.width) == bool(turn % 180)
    width, height = simulator.front_end.accept(simulator.requests[-1]).views[0].size
    assert width > 2 * height


def test_a_scanners_stamp_does_not_hide_that_a_page_is_turned(simulator, small):
    def stamped(canvas):
        canvas.drawString(72, 800, "Scanned by the front desk on 12 March 2024, reference 77")
        scan = scan_of("Invoice from Acme Tools", "Thank you for your order", "Total due 1408.50")
        canvas.drawImage(ImageReader(scan.rotate(180)), 20, 300, 555, 185)

    result = ask(pdf(stamped), "What is due?", settings=small.changed(rounds=1, width=1))
    assert result.images[0]["turn"] == 180


@pytest.mark.parametrize("angle", [0, 90, 180, 270])
def test_a_text_layer_tells_how_a_page_is_turned(store, angle):
    def sideways(canvas):
        canvas.translate(300, 400)
        canvas.rotate(angle)
        canvas.drawString(-150, 0, "A table that is printed sideways on its page, total 1408.50")

    (picture,) = add(store, pdf(sideways)).pictures
    assert store.turn_of(picture, may_recognise=False) == -angle % 360


@given(st.sampled_from([90, 180, 270]), st.sampled_from([QWEN3, QWEN25]), st.integers(0, 700))
def test_a_box_goes_to_the_turned_view_and_back(turn, vision, left):
    picture = {"size": [1000, 500], "shown_size": [1000, 500], "turn": turn}
    box = [left, 100, left + 200, 150]
    drawn = to_model(box, picture, vision)
    assert to_pixels(drawn, whole(picture, 0), vision) == pytest.approx(box, abs=1)


@pytest.mark.parametrize(
    ("shape", "rows"),
    [
        ({}, [{"text": "Payment 0"}]),
        ({"type": ["array", "null"]}, None),
        ({"additionalProperties": {"type": "string"}}, {"text": "Payment 0"}),
    ],
)
def test_a_list_from_some_pages_is_a_doubt_that_names_the_others(simulator, small, shape, rows):
    statement = pdf(*(lines(f"Payment {n}") for n in range(30)))
    simulator.config.record = {"rows": rows}
    settings = small.changed(preset="quick", rounds=1)
    result = ask(statement, settings=settings, schema={"properties": {"rows": shape}})
    assert result.doubts == ["rows"] and "-30 of the document" in str(result)


def test_a_transcription_of_some_pages_is_a_doubt(simulator, small):
    statement = pdf(*(lines(f"Payment {n}") for n in range(30)))
    script(simulator, boxed("Payment 0\nPayment 1"))
    result = ask(statement, "Transcribe it.", settings=small.changed(preset="quick", rounds=1))
    assert "-30 of the document" in result.doubt_notes["answer"]


def test_a_cell_that_stays_bad_costs_that_cell(simulator, small):
    class Bill(BaseModel):
        day: date
        total: float = 0
        name: str

    script(simulator, boxed('{"day": "soon", "total": null, "name": "Acme"}'))
    result = ask(pdf(lines("Acme")), settings=small.changed(rounds=1), schema=Bill)
    assert result.value is result.parsed is None and result.doubts == ["day", "total"]
    assert result.fields["name"]["value"] == "Acme" and "'soon'" in result.doubt_notes["day"]
