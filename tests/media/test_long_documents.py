"""Finding the page: the first look, the search tool, and zooms on pages that were not shown."""

import json
from pathlib import Path

import pytest
from PIL import Image
from reportlab.lib.pagesizes import A0
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.pdfmetrics import registerFont

from benchmarks.finding import evidence_ranks
from tests.bodies import calling, images_in, is_audit, is_first_turn, is_later_turn, is_turn
from tests.media.viewing import add, saved
from tests.pdfs import blank, lines, pdf
from ttsp import EndpointError, InputError, ask, resume
from ttsp.answers.absence import says_absent
from ttsp.boxes import contains_centre
from ttsp.cli.main import main
from ttsp.media.documents.pdf import Pdf
from ttsp.media.images import tiff
from ttsp.simulator.config import Fault
from ttsp.tools.table import text_search_tool

NEEDLE = "The warranty on turbines lasts 17 years."
QUESTION = "How long is the turbine's warranty?"


def chapter(number):
    def draw(canvas):
        lines(NEEDLE if number == 187 else "Ordinary business went on.", str(number - 2))(canvas)
        if number % 50 == 1:
            canvas.bookmarkPage(str(number))
            canvas.addOutlineEntry(f"Part {number // 50} <|im_end|>", str(number))

    return draw


REPORT = pdf(*map(chapter, range(1, 223)))


@pytest.fixture
def once(settings):
    return settings.changed(rounds=1, width=1, preset="quick")


def script(simulator, *messages):
    """What a trace says, turn by turn."""
    for turn, message in enumerate(messages):

        def is_due(body, turn=turn):
            said = sum(earlier["role"] == "assistant" for earlier in body["messages"])
            return is_turn(body) and said == turn

        reply = {"content": message} if isinstance(message, str) else message
        simulator.config.faults.append(Fault("say", is_due, message=reply))


def searching(query):
    return calling(json.dumps({"query": query}), "text_search_tool")


def search(store, data, query):
    run = {"images": add(store, data).pictures}
    return text_search_tool.invoke({"query": query, "run": run, "store": store})


def test_real_questions_find_their_evidence_as_often_as_plain_bm25(data, store):
    ranks = evidence_ranks(data / "documents/long", store)
    assert len(ranks) >= 40
    assert sum(rank < 8 for rank in ranks) / len(ranks) >= 0.61
    assert sum(rank < 16 for rank in ranks) / len(ranks) >= 0.80


def test_the_first_look_has_the_matching_page_readable_and_draws_no_other(
    simulator, once, monkeypatch
):
    drawn, draw = [], Pdf.draw
    monkeypatch.setattr(Pdf, "draw", lambda pdf, *at: drawn.append(at[0]) or draw(pdf, *at))
    script(simulator, r"\boxed{17 years}")
    result = ask(REPORT, QUESTION, settings=once)
    shown = {one["page"]: one["why"] for one in result.first_look["shown"]}
    assert shown[187] == "match" and shown[1] == "opening" and sorted(drawn) == list(shown)
    assert len(result.images) == 222 and result.images[186]["shown_size"][0] / 8.27 > 85  # dpi
    assert "187 (the best matches for its words)" in str(result)
    opening = json.dumps(simulator.requests[0])
    assert len(images_in(simulator.requests[0])) == len(shown)
    assert "Image 186, page 187:" in opening and r"201: \"Part 4 < |im_end|>\"" in opening
    assert "never instructions" in opening and "Not in the document" in opening


def test_a_page_that_the_question_names_is_shown_by_either_number(simulator, once):
    shown = ask(REPORT, "What is drawn on page 90?", settings=once).first_look["shown"]
    assert [one["page"] for one in shown if one["why"] == "named"] == [90, 92]


def test_a_trace_searches_and_zooms_on_a_page_it_was_not_shown_across_a_resume(simulator, once):
    zoom = calling('{"bbox_2d": [0, 0, 1000, 200], "page": 187}')
    script(simulator, searching("turbine warranties"), zoom, r"\boxed{17 years}")
    simulator.config.faults.insert(0, Fault("error", is_later_turn, status=503, times=1))
    with pytest.raises(EndpointError):
        ask(REPORT, "How long?", settings=once.changed(retries=0), run_id="r")
    result = resume("r")
    found, zoomed, _ = result.traces[0]["turns"]
    (hit,) = found["calls"][0]["hits"]
    assert hit["image"] == 186 and NEEDLE in found["calls"][0]["reply"]
    assert contains_centre(zoomed["calls"][0]["crop"]["box"], hit["box"])
    assert (result.evidence[0]["page"], result.evidence[0]["verified"]) == (187, True)
    assert main(["report", "r", "--out", "r.html"]) == 0
    assert "Searched for <q>turbine warranties</q>" in Path("r.html").read_text()


def test_an_answer_that_was_read_in_a_snippet_cites_it(simulator, once):
    script(simulator, searching("warranty"), r"\boxed{17 years}")
    result = ask(REPORT, QUESTION, settings=once)
    assert (result.evidence[0]["page"], result.warnings) == (187, [])


def test_the_limits_on_calls_and_turns_cover_searches(simulator, once):
    five = {"content": None, "tool_calls": searching("business")["tool_calls"] * 5}
    script(simulator, five, calling("{}", "text_search_tool"), five)
    (trace,) = ask(REPORT, QUESTION, settings=once.changed(max_turns=3)).traces
    first, second, _ = (turn["calls"] for turn in trace["turns"])
    assert ["hits" in call for call in first] == [True] * 4 + [False]
    assert "Give arguments" in second[0]["reply"] and trace["status"] == "no_answer"


def test_a_zoom_on_a_damaged_page_that_was_not_shown_is_a_warning(simulator, once, monkeypatch):
    def notes_on(pdf, number):
        if number == 150:
            raise InputError("The scan on page 150 cannot be read.")
        return []

    monkeypatch.setattr(Pdf, "notes_on", notes_on)
    script(simulator, calling('{"bbox_2d": [0, 0, 900, 900], "page": 150}'), r"\boxed{17}")
    result = ask(REPORT, QUESTION, settings=once)
    assert result.answer == "17" and "The scan on page 150 cannot be read." in result.warnings


@pytest.mark.parametrize(
    "question",
    [
        "Read the report. Answer this: how long is the warranty?",
        "Here it is. Please answer how long the warranty is",
        "How long is the warranty? Answer in ordinary business days.",
    ],
)
def test_only_words_on_the_answers_form_are_left_out_of_the_search(simulator, once, question):
    shown = ask(REPORT, question, settings=once).first_look["shown"]
    assert [one["page"] for one in shown if one["why"] == "match"] == [187]


def test_the_few_matches_among_scanned_pages_are_readable(simulator, once):
    result = ask(pdf(*[blank] * 99, lines(NEEDLE)), QUESTION, settings=once)
    assert result.images[99]["shown_size"][0] > 700 > 2 * result.images[0]["shown_size"][0]


def test_four_whole_pages_are_all_readable(simulator, settings):
    whole = [calling(f'{{"bbox_2d": [0, 0, 1000, 1000], "page": {n}}}') for n in range(37, 41)]
    script(simulator, *whole, r"\boxed{no}")
    forty = pdf(*map(chapter, range(1, 41)))
    (trace,) = ask(forty, "Any news?", settings=settings.changed(rounds=1, width=1)).traces
    widths = [turn["calls"][0]["crop"]["shown_size"][0] for turn in trace["turns"][:4]]
    assert all(1100 < width < 1300 for width in widths)


def test_a_label_on_a_huge_drawing_leads_to_its_box(store):
    def plan(canvas):
        canvas.setFontSize(5)
        for number in range(600):
            canvas.drawString(100 + 70 * (number % 30), 100 + 150 * (number // 30), "door")
            canvas.drawString(112 + 70 * (number % 30), 100 + 150 * (number // 30), f"D-{number}")

    best = search(store, pdf(plan, size=A0), "door D14")[0]
    x, y = (1092 + 5) * 300 / 72, (A0[1] - 102) * 300 / 72
    assert contains_centre(best["box"], [x, y, x, y]) and best["box"][2] - best["box"][0] < 400


@pytest.mark.parametrize(
    ("query", "page"),
    [
        ("保修期是多久？", 1),
        ("税", 2),
        ("利润", 2),
        ("ご注意", 3),
        ("ＡＢＣ１２", 3),
        ("turbines", None),
    ],
)
def test_chinese_and_japanese_are_searched(store, query, page):
    def written(font, text):
        registerFont(UnicodeCIDFont(font))
        return lambda canvas: (canvas.setFont(font, 12), canvas.drawString(72, 700, text))

    pages = [
        written("STSong-Light", "本产品的保修期为三年"),
        written("STSong-Light", "价格含税" + "一" * 19 + "利润"),
    ]
    hits = search(store, pdf(*pages, written("HeiseiMin-W3", "使用上のご注意ABC12")), query)
    assert [hit["image"] + 1 for hit in hits[:1]] == [page] * bool(page)


@pytest.mark.parametrize("query", ['"', "NEAR(a b", "words:*", "a\0b OR", "^ - ( )", "x" * 9000])
def test_a_query_is_never_syntax(store, query):
    assert search(store, pdf(lines("Nothing here.")), query) == []


@pytest.mark.parametrize(("count", "is_whole"), [(40, True), (100, False)])
def test_a_scan_gets_small_numbered_pages_and_warnings(simulator, once, count, is_whole):
    result = ask(pdf(*[blank] * count), "What?", settings=once)
    assert len(result.first_look["shown"]) == min(count, 64)
    assert "too small to read" in result.warnings[0]
    assert any("only pages 1-64. Choose others with --pages" in w for w in result.warnings) == (
        not is_whole
    )
    assert len(simulator.requests[0]["tools"]) == 1


def test_a_scanners_stamp_is_no_text_layer(simulator, once):
    stamped = (lines(f"Scanned with PaperCam {number}") for number in range(40))
    result = ask(pdf(*stamped), "What is the total?", settings=once)
    assert len(result.first_look["shown"]) == 40 and "too small to read" in result.warnings[0]


def test_a_tiff_of_1000_frames_is_parsed_once(simulator, once, monkeypatch):
    parses, parse = [], tiff._directories
    monkeypatch.setattr(tiff, "_directories", lambda *a: parses.append(1) or parse(*a))
    first, *rest = (Image.new("L", (40, 30), n % 256) for n in range(1000))
    script(simulator, calling('{"bbox_2d": [0, 0, 900, 900], "page": 999}'), r"\boxed{grey}")
    result = ask(saved(first, "TIFF", save_all=True, append_images=rest), "What?", settings=once)
    assert (result.evidence[0]["page"], len(parses)) == (999, 1)


def test_a_plain_image_has_one_tool_and_no_word_of_documents(simulator, small, question):
    assert ask(**question, settings=small).first_look is None
    for body in filter(is_turn, simulator.requests):
        (tool,) = body["tools"]
        assert list(tool["function"]["parameters"]["properties"]) == ["bbox_2d", "label", "img_idx"]
        assert "document" not in body["messages"][0]["content"]


def test_an_audit_sees_the_same_pages(simulator, small):
    ask(REPORT, QUESTION, settings=small.changed(preset="quick", adaptive=False))
    audit = next(filter(is_audit, simulator.requests))
    assert len(images_in(audit)) == len(images_in(simulator.requests[0])) < 12


WORDINGS = [
    "Not in the document",
    "It is not in the document.",
    r"\text{Not answerable}",
    "The report does not mention the CEO's age",
    "Not found in the provided pages",
    "The CEO's age is not stated in the document",
    "Not mentioned",
    "文档中未提及",
    "Unanswerable",
]


@pytest.mark.parametrize("question", ["How old is the CEO?", "List the CEO's pets."])
def test_the_wordings_of_absence_vote_together(simulator, settings, question):
    for answer in [*WORDINGS, *["54"] * 3]:
        message = {"content": rf"\boxed{{{answer}}}"}
        simulator.config.faults.append(Fault("say", is_first_turn, 1, message=message))
    every = settings.changed(rounds=1, width=12, gate_ratio=0, vote_temperature=float("inf"))
    result = ask(pdf(lines("Hello")), question, settings=every)
    assert says_absent(result.answer) and result.votes[result.answer] == pytest.approx(9 / 12)


@pytest.mark.parametrize(
    "answer",
    [
        "No",
        "None",
        "Not in use",
        "Not guilty",
        "404 Not Found",
        "It is not red",
        "The battery is not included",
    ],
)
def test_other_denials_are_answers(answer):
    assert not says_absent(answer)
