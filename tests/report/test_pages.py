"""The reports, in real headless Chromium."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from tests.bodies import calling, is_audit, is_first_turn, is_later_turn
from ttsp import EndpointError, ask
from ttsp.cli.main import main
from ttsp.simulator.config import Fault
from ttsp.simulator.scenes import draw_scene

MARKUP = """</title></script><img src=x onerror="document.title='run'">'&amp;{{ 1 }}"""


@pytest.fixture
def page(chromium):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(**chromium)
        tab, trouble = browser.new_page(viewport={"width": 1200, "height": 900}), []
        tab.on("pageerror", trouble.append)
        tab.on("console", trouble.append)
        tab.on(
            "request", lambda sent: sent.url.startswith(("file:", "data:")) or trouble.append(sent)
        )
        yield tab
        browser.close()
        assert trouble == []


def show(page, run_id):
    assert main(["report", run_id, "--out", "report.html"]) == 0
    page.goto(Path("report.html").resolve().as_uri())


def test_rounds_traces_and_the_ledger_work_by_mouse_and_keyboard(page, settings, question, scene):
    result = ask(**question, settings=settings)
    show(page, result.run_id)
    expect(page.locator("#answer")).to_have_text(f"{scene.answer}. {scene.colour}")
    expect(page.locator("#verdict .box")).to_have_count(len(result.evidence))
    expect(page.locator("[role=tabpanel]:visible .ledger")).to_contain_text("confirmed")

    page.get_by_role("tab", name="Round 1").focus()
    page.keyboard.press("ArrowRight")
    second = [trace for trace in result.traces if trace["round"] == 2]
    expect(page.locator(".box[data-trace]:visible")).to_have_count(
        sum(len(t["boxes"]) for t in second)
    )
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    detail = page.locator(".detail:visible")
    expect(detail).to_contain_text(second[1]["turns"][-1]["text"])
    expect(detail).to_contain_text(f"Score {second[1]['score']:.4f}")
    expect(detail.locator(".crop")).to_have_count(len(second[1]["boxes"]))
    expect(detail.locator(".plot > svg polyline")).to_have_count(len(second[1]["turns"]))

    page.locator(".box[data-trace=r2t4] .tag").last.click()
    expect(detail).to_have_id("r2t4")
    page.locator("#verdict .link").first.click()
    expect(page.locator(f"#{result.evidence[0]['traces'][0]}")).to_be_focused()

    def style(selector, name):
        return page.locator(selector).first.evaluate(f"part => getComputedStyle(part).{name}")

    assert (style(".box.retained", "outlineStyle"), style(".box.withheld", "outlineStyle")) == (
        "solid",
        "dashed",
    )
    assert style(".fresh .tag", "borderRadius") != style(".guided .tag", "borderRadius")
    light = style("body", "backgroundColor")
    page.emulate_media(color_scheme="dark")
    page.set_viewport_size({"width": 360, "height": 700})
    assert style("body", "backgroundColor") != light
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_boxes_land_on_the_right_pixels_of_a_rotated_photo(page, simulator, small):
    upright, exif = Image.new("RGB", (600, 1000), "grey"), Image.Exif()
    upright.paste("red", (360, 100, 540, 300))
    exif[0x0112] = 6
    upright.rotate(90, expand=True).save("photo.jpg", exif=exif)
    zoom = calling('{"bbox_2d": [600, 100, 900, 300]}') | {"content": "Closer."}
    simulator.config.faults.append(Fault("say", is_first_turn, message=zoom))
    result = ask("photo.jpg", "What colour?", settings=small)
    assert result.traces[0]["boxes"] == [[360, 100, 540, 300]] and result.answer == "red"
    show(page, result.run_id)
    stage = page.locator("#verdict .stage")
    frame, box = stage.bounding_box(), stage.locator(".box").bounding_box()
    page.add_style_tag(content=".box { visibility: hidden }")
    pixels = np.asarray(Image.open(io.BytesIO(stage.screenshot())).convert("RGB")).astype(int)
    ys, xs = np.nonzero(pixels[..., 0] - pixels[..., 1] > 128)
    left, top = box["x"] - frame["x"], box["y"] - frame["y"]
    outlined = [left, top, left + box["width"], top + box["height"]]
    assert outlined == pytest.approx([xs.min(), ys.min(), xs.max() + 1, ys.max() + 1], abs=2)
    drawn = result.annotated()
    assert (drawn.size, drawn.getpixel((361, 200))) == ((600, 1000), (0, 230, 140))


def test_markup_stays_text_in_the_page_and_the_notebook(page, simulator, small, question):
    audit = {"confirmed": [{"claim": MARKUP, "region": MARKUP, "traces": [1, 2]}], "conflicts": []}
    simulator.config.faults += [
        Fault(
            "say",
            is_first_turn,
            message=calling(json.dumps({"bbox_2d": [0, 0, 99, 99], "label": MARKUP})),
        ),
        Fault("say", is_later_turn, message={"content": MARKUP + " \\boxed{A}"}),
        Fault("say", is_audit, message={"content": json.dumps(audit)}),
    ]
    result = ask(question["image"], MARKUP, [MARKUP, "no"], small)
    page.set_content(result._repr_html_())
    expect(page.locator("figcaption")).to_contain_text(f"A. {MARKUP}")
    assert page.locator("img").evaluate_all("all => all.map(image => image.naturalWidth)") == [768]
    show(page, result.run_id)
    for part in ("h1", "#answer", ".votes", "#verdict .entries", "#r1t1 .crop", "#r1t1 .turns"):
        expect(page.locator(part)).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0 and page.locator("script").count() == 1


def test_an_unfinished_run_shows_what_it_has(page, simulator, small, question):
    simulator.config.faults.append(Fault("error", is_audit, status=503))
    with pytest.raises(EndpointError):
        ask(**question, settings=small, run_id="cut")
    show(page, "cut")
    expect(page.locator("#answer")).to_have_text("The run is unfinished.")
    expect(page.locator(".traces button")).to_have_count(4)


def test_a_default_run_on_a_noisy_8k_photo_stays_under_5_mb(simulator, settings):
    noise = np.random.default_rng(0).integers(0, 256, (1080, 1920), np.uint8)
    Image.fromarray(noise).resize((7680, 4320), Image.Resampling.NEAREST).save("8k.jpg")
    simulator.config.padding_words = 400
    result = ask("8k.jpg", "What colour?", settings=settings)
    assert len({tuple(box) for trace in result.traces for box in trace["boxes"]}) >= 20
    assert main(["report", result.run_id, "--out", "report.html"]) == 0
    assert Path("report.html").stat().st_size < 5_000_000


def test_an_evaluation_has_its_table_plots_and_linked_disagreements(request, evaluate):
    rows = Path("scenes.jsonl")
    rows.write_text(rows.read_text().replace(draw_scene(0, 64).question, json.dumps(MARKUP)[1:-1]))
    evaluate("--sweep", "width=2,1", "--width", 1, "--method", "ttsp", "--method", "sc")
    page = request.getfixturevalue("page")  # Only now: Playwright occupies the thread's loop.
    show(page, "out")
    expect(page.locator("table").first.locator("tbody tr")).to_have_count(4)
    titles = ["Accuracy against tokens", "Grounding by round", "right and wrong", "Sweep of width"]
    expect(page.locator(".plot figcaption")).to_contain_text(titles)
    expect(page.get_by_role("heading", name="disagree, at width=1")).to_be_visible()
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.locator("#disagreements a").first.click()
    expect(page.locator("h1")).to_have_text(MARKUP)
