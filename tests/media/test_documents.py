"""PDFs, as another library writes them, and TIFFs of several pages."""

import io
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pypdfium2
import pytest
from PIL import Image
from reportlab.lib.pagesizes import A0
from reportlab.lib.utils import ImageReader
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.pdfmetrics import registerFont

from tests.bodies import calling, images_in, is_first_turn, is_later_turn
from tests.media.viewing import add, saved
from tests.pdfs import blank, pdf
from ttsp import EndpointError, InputError, ask, resume
from ttsp.cli.main import main
from ttsp.media.documents import pages as page_lists
from ttsp.simulator.config import Fault


def grey(store, picture, box=None, size=(200, 200)):
    return np.asarray(store.cut(picture, box or [0, 0, *picture["size"]], list(size)).convert("L"))


def paged(store, pages):
    return replace(store, settings=store.settings.changed(pages=pages))


def test_a_zoom_on_an_a0_sheet_shows_lines_finer_than_its_pixels(store):
    def hatch(canvas):
        for line in range(200):  # Each is a quarter of a pixel at 300 dpi.
            canvas.rect(2160 + 0.12 * line, 100, 0.06, 50, stroke=0, fill=1)

    (sheet,) = add(store, pdf(hatch, size=A0)).pictures
    row = grey(store, sheet, [9010, 13_500, 9042, 13_532], (512, 512))[256]
    assert sheet["size"] == [9933, 14_043] and np.count_nonzero(np.diff(row < 128)) in range(
        126, 130
    )


def test_a_turned_and_cropped_page_looks_as_in_a_viewer(store):
    def corner(canvas):
        canvas.setPageRotation(90)
        canvas.setCropBox((100, 100, 300, 500))
        canvas.rect(100, 100, 50, 50, stroke=0, fill=1)

    (page,) = add(store, pdf(corner)).pictures
    shown = grey(store, page)
    assert page["size"] == [1667, 833] and (shown[5, 5], shown[-5, 5], shown[5, -5]) == (
        0,
        255,
        255,
    )


def merged(data):
    """Its pages in a new file, which keeps a form's fields but no longer declares a form."""
    document = pypdfium2.PdfDocument.new()
    document.import_pages(pypdfium2.PdfDocument(data))
    document.save(buffer := io.BytesIO())
    return buffer.getvalue()


def test_a_scan_whose_picture_is_damaged_is_refused(store):
    whole = saved(Image.effect_noise((300, 200), 60), "PDF")
    start = whole.index(b"\xff\xd8")
    assert add(store, whole).warnings == []
    with pytest.raises(InputError, match="scan on page 1 cannot be read"):
        add(store, whole[:start] + bytes(2000) + whole[start + 2000 :])


def test_text_that_no_font_can_draw_is_warned_of(store):
    def chinese(canvas):
        canvas.setFont("STSong-Light", 60)
        canvas.drawString(50, 700, "发票号码")

    registerFont(UnicodeCIDFont("STSong-Light"))
    added = add(store, pdf(chinese))
    is_drawn = grey(store, added.pictures[0]).min() < 200  # It is, on a machine with such a font.
    assert ["Install a font" in warning for warning in added.warnings] == [True] * (not is_drawn)


@pytest.mark.parametrize("handled", [bytes, merged])
def test_a_filled_form_shows_what_was_typed(store, handled):
    def form(value):
        place = {"x": 50, "y": 700, "width": 400, "height": 60, "fontSize": 40}
        filled = pdf(lambda canvas: canvas.acroForm.textfield(value=value, **place))
        (page,) = add(store, handled(filled)).pictures
        return (grey(store, page, size=(600, 850)) < 90).sum()

    assert form("WWWW 4711") > form("") + 1000


@pytest.mark.parametrize(
    ("data", "pages", "cause"),
    [
        (pdf(blank, encrypt="secret"), None, "is encrypted"),
        (pdf(blank)[:300], None, "damaged PDF"),
        (pdf(*[blank] * 2001), None, "2,001 pages, and the limit is 2,000. Choose some with --p"),
        (pdf(blank, blank), "1,3", "has 2 pages, and --pages names 3"),
    ],
    ids=range(4),
)
def test_what_cannot_be_read_is_refused(store, data, pages, cause):
    with pytest.raises(InputError, match=cause):
        add(paged(store, pages), data)


def test_pages_are_chosen(store):
    pictures = add(
        paged(store, "1, 4-6,99-"), [pdf(*[blank] * 100), Image.new("RGB", (9, 9))]
    ).pictures
    assert [picture.get("page") for picture in pictures] == [1, 4, 5, 6, 99, 100, None]


def test_a_tiff_has_pages_and_past_the_limit_its_first(store, monkeypatch):
    monkeypatch.setattr(page_lists, "MAX_PAGES", 64)
    first, *rest = (Image.new("L", (8 + n, 8), n) for n in range(70))
    scan = saved(first, "TIFF", save_all=True, append_images=rest)
    added = add(store, scan)
    assert [grey(store, page)[0, 0] for page in added.pictures] == list(range(64))
    assert "has 70 pages, of which the first 64" in added.warnings[0]
    assert add(paged(store, "70"), scan).pictures[0]["size"] == [77, 8]


def test_64_pages_share_the_context_and_each_can_be_zoomed(simulator, settings):
    last = calling('{"bbox_2d": [0, 0, 100, 100], "img_idx": 63}')
    simulator.config.faults.append(Fault("say", is_first_turn, message=last))
    (trace,) = ask(pdf(*[blank] * 64), "What?", settings=settings.changed(rounds=1, width=1)).traces
    assert trace["status"] == "answered" and trace["turns"][0]["calls"][0]["crop"]["image"] == 63
    opening = simulator.requests[0]
    assert len(images_in(opening)) == 64 and "Image 63, page 64:" in json.dumps(opening)


@pytest.mark.usefixtures("no_mistakes")
def test_evidence_cites_file_and_page_and_a_run_outlives_its_file(simulator, small, scene, capsys):
    def photo(canvas):
        canvas.drawImage(ImageReader(scene.image), 0, 0, 384, 240)

    Path("shelf <1>.pdf").write_bytes(pdf(blank, photo, blank, size=(384, 240)))
    simulator.config.faults.append(Fault("error", is_later_turn, status=503))
    with pytest.raises(EndpointError):
        ask(
            "shelf <1>.pdf",
            scene.question,
            settings=small.changed(pages="2-3", retries=0),
            run_id="r",
        )
    Path("shelf <1>.pdf").unlink()
    simulator.config.faults.clear()
    assert main(["resume", "r", "--report", "r.html", "--annotate", "r.png"]) == 0
    result = resume("r")
    (entry,), page = result.evidence, Path("r.html").read_text()
    assert (result.answer, entry["file"], entry["page"]) == (scene.colour, "shelf <1>.pdf", 2)
    assert f"shelf <1>.pdf, page 2, {entry['box']}" in capsys.readouterr().out
    assert f"shelf &lt;1&gt;.pdf, page 2, {entry['box']}" in page and 'href="#evidence-0"' in page
