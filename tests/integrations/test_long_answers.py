"""Texts, lists and places, from the reply to everywhere that an answer is shown."""

import json
from pathlib import Path

import pytest
from langchain_core.messages import HumanMessage
from PIL import Image

from tests.bodies import is_audit, is_turn
from tests.evaluation.outputs import overall
from tests.replies import boxed, script
from ttsp import ask, build_chat_graph, resume
from ttsp.cli.main import main
from ttsp.media.images.store import data_url

PAGE = "\n".join(rf"Line {n}: copy C:\in\_{n} to <b>$OUT/$NAME</b>" for n in range(60))
SCREEN = Image.new("RGB", (3840, 2160), "white")


def task_of(simulator):
    return next(filter(is_turn, simulator.requests))["messages"][1]["content"][-1]["text"]


@pytest.mark.parametrize(
    ("question", "changes", "ending"),
    [
        ("Transcribe it.", {}, "copy any text of the image exactly."),
        (
            "Transcribe it.",
            {"answer_as": "short"},
            "Otherwise:\nEnd with a short answer inside \\boxed{}.",
        ),
        ("What is it?", {}, "Otherwise:\nEnd with a short answer inside \\boxed{}."),
        ("What is it?", {"answer_as": "list"}, "write None there."),
    ],
)
def test_the_prompt_asks_for_what_the_question_wants(simulator, small, question, changes, ending):
    ask(Image.new("RGB", (64, 64)), question, settings=small.changed(rounds=1, width=1, **changes))
    assert task_of(simulator).endswith(ending)


def test_a_page_is_shown_whole_and_the_report_marks_where_traces_differ(
    simulator, small, question, scene, capsys
):
    script(simulator, boxed(PAGE, PAGE, PAGE.replace("Line 7:", "Lime 7:"), PAGE))
    flags = ["--base-url", small.base_url, "--rounds", "1", "--width", "4", "--gate-ratio", "0"]
    words = ["ask", question["image"], "Transcribe it.", "--run-id", "r", "--report", "r.html"]
    assert main([*words, *flags]) == 0
    assert capsys.readouterr().out.startswith(PAGE + "\n")
    result, page = resume("r"), Path("r.html").read_text()
    assert (result.form, result.value, len(result.votes)) == ("text", PAGE, 2)
    assert page.count("<mark") == 1 and '<mark title="1 × Lime">Line </mark>' in page
    assert "<b>$OUT" not in page
    picture = {"type": "image_url", "image_url": {"url": data_url(scene.image, "PNG")}}
    asked = HumanMessage([picture, {"type": "text", "text": "Transcribe it."}])
    reply = build_chat_graph(small).invoke({"messages": [asked]})["messages"][-1]
    assert reply.text.startswith(PAGE + "\n") and reply.response_metadata["value"] == PAGE


def test_a_point_is_drawn_on_its_own_image(simulator, small):
    script(simulator, boxed("img_idx 1: [750, 100]"))
    result = ask([Image.new("RGB", (99, 99)), SCREEN], "Where do I click?", settings=small)
    assert (result.value, result.place) == ([2880, 216], {"image": 1})
    assert str(result).startswith("[2880, 216] on image 1")
    assert '"answer": "[750, 100]"' in json.loads(
        json.dumps(next(filter(is_audit, simulator.requests))["messages"][1]["content"][-1]["text"])
    )
    assert result.annotated().getpixel((1200 - 7, 99 + 90)) != (255, 255, 255)
    assert main(["report", result.run_id, "--out", "r.html"]) == 0
    assert 'class="box answer' in Path("r.html").read_text()


def test_a_share_lets_any_form_stop_early_abstain_or_warn(simulator, settings, question):
    image, changed = question["image"], settings.changed(adaptive=True, abstain_below=0.6)
    script(simulator, boxed("a1, b2, c3", "c3, b2, a1"))
    agreed = ask(image, "List them.", settings=changed)
    assert (sorted(agreed.value), agreed.stop_reason) == (["a1", "b2", "c3"], "settled")
    del simulator._take_fault
    script(simulator, boxed(*([n * 100, n * 100] for n in range(10))))
    scattered = ask(image, "Where do I click?", settings=changed.changed(rounds=1))
    assert (scattered.answer, scattered.value) == (None, None)
    assert "The vote is scattered" in scattered.warnings[-1]


def test_an_answer_that_settles_before_any_audit_shows_where_it_came_from(
    simulator, settings, question, scene
):
    result = ask(**question, settings=settings.changed(preset="quick"))
    first, *_ = result.evidence
    assert not any(map(is_audit, simulator.requests)) and result.to_dict()["evidence"]
    assert {entry["rule"] for entry in result.evidence} == {"unaudited"}
    assert len(first["traces"]) > 1 and first["box"] == pytest.approx(scene.box, abs=20)
    assert "no audit confirmed" in str(result)


@pytest.mark.parametrize(
    ("row", "reply", "measure", "mean", "accuracy"),
    [
        ({"question": "Transcribe it.", "answer": "Flat 2\nLane"}, "Flat 2\nLine", "char", 9.1, 0),
        ({"question": "List them.", "answer": ["a1", "b2", "c3"]}, "b2, a1", "item F1", 80, 0),
        ({"question": "List them.", "answer": "a1, b2"}, "b2\na1", "item F1", 100, 100),
        ({"question": "Click it.", "boxes": [[240, 0, 260, 9]]}, [500, 10], "points", 100, 100),
        ({"question": "The bbox?", "answer": [0, 0, 512, 320]}, [0, 0, 1000, 400], "IoU", 40, 0),
    ],
)
def test_an_evaluation_scores_each_form_by_its_own_measure(
    simulator, evaluate, row, reply, measure, mean, accuracy
):
    Path("one.jsonl").write_text(json.dumps({"image": "0.png"} | row))
    script(simulator, boxed(reply))
    code, printed = evaluate(data="one.jsonl")
    for line in overall().values():
        (measured,) = line["measures"]
        assert measured["name"].startswith(measure) and measured["name"] in printed
        assert (code, round(measured["mean"], 1), line["accuracy"]) == (0, mean, accuracy)


def test_a_named_benchmark_keeps_its_prompt(simulator, evaluate):
    row = {"images": ["0.png"], "problem": "Describe the seal.", "solution": "red", "doc_id": "a"}
    Path("one.jsonl").write_text(json.dumps(row))
    assert evaluate("--benchmark", "visualprobe", data="one.jsonl")[0] == 0
    assert task_of(simulator).endswith("End with a short answer inside \\boxed{}.")
