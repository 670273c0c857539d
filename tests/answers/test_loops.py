import json

import pypdfium2
import pytest

from tests.replies import read
from ttsp.answers.loops import before_the_loop, has_an_outcome
from ttsp.answers.statements import last_boxed_span

CALL = '{"name": "image_zoom_in_tool", "arguments": {"bbox_2d": [1, 2, 3, 4]}}'
ROW = "| Item | 0.00 | N/A |\n"


def first_cut(text, step=20):
    """Where a watcher that looks every so many characters would end it, and what it would keep."""
    cuts = ((end, before_the_loop(text[:end])) for end in range(step, len(text) + step, step))
    return next(((end, kept) for end, kept in cuts if kept is not None), None)


@pytest.mark.parametrize(
    ("opening", "unit", "within"),
    [
        ("It is red.", " Let me check again.", 220),
        (r"So \boxed{B}", "\n", 60),
        (r"So \boxed{B}", " 1", 340),
        ("", r"\boxed{B} ", 200),
        ("<tool_call>", CALL + "\n", 320),
        ("看", "我再看一下。", 200),
        (r"\boxed{", ROW, 3000),
    ],
)
def test_a_loop_is_cut_soon_and_what_was_whole_stays_whole(opening, unit, within):
    end, kept = first_cut(opening + unit * 3000)
    assert end <= len(opening) + within and kept.startswith(opening)
    assert has_an_outcome(kept) == has_an_outcome(opening + unit)


@pytest.mark.parametrize(
    "text",
    [
        "Contents " + ". " * 120 + "7",
        "Name: " + "_" * 300,
        "The answer goes in \\boxed{}. The table reads:\n" + ROW * 60,
        "<table>" + "<tr><td></td><td></td><td></td></tr>\n" * 60,
        r"\boxed{" + "I will not talk in class.\n" * 40,
        "```\n" + "pass through\n" * 50,
        "COKE 1.00\n" * 30,
        "Transcribed:\n" + "Yes,No,Yes,Approved\n" * 30,
        "Present\tPresent\tPresent\tAbsent\n" * 30,
        json.dumps([0] * 500),
    ],
    ids=range(10),
)
def test_what_may_be_copied_from_an_image_is_no_loop(text):
    assert first_cut(text) is None


@pytest.mark.parametrize(
    ("opening", "unit", "answer"),
    [
        ("The answer is blue.", "\n", "blue"),
        ("Answer: blue\n", "Let me see it. ", "blue"),
        (r"\boxed{blue}", r" I put it in \boxed{}.", "blue"),
        ('```json\n{"total": 5}\n```', "\n", '{"total": 5}'),
        ("Final answer: The door has", " a dent and the door has", None),
        ('{"rows": [{"total": 5},', "\n", None),
    ],
)
def test_an_answer_that_was_whole_before_the_loop_is_kept(opening, unit, answer):
    _, kept = first_cut(opening + unit * 200)
    assert (read(kept)["answer"] if has_an_outcome(kept) else None) == answer


def test_real_loops_are_cut_and_keep_their_answers(data):
    lines = (data / "model_outputs/deepeyes_vstar_traces.jsonl").read_text().splitlines()
    turns = [turn for line in lines for turn in json.loads(line)["turns"]]
    looping = [turn for turn in turns if "\n" * 100 in turn or turn.count("addCriterion") > 30]
    cuts = [(turn, first_cut(turn)) for turn in looping]
    assert len(looping) > 150 and sum(cut is not None for _, cut in cuts) >= 0.95 * len(looping)
    for turn, (_, kept) in filter(lambda pair: pair[1], cuts):
        assert has_an_outcome(kept) == has_an_outcome(turn)
        assert bool(last_boxed_span(kept)) == bool(last_boxed_span(turn))
    tidy = [turn for turn in turns if turn.rstrip().endswith("</answer>") and len(turn) < 800]
    assert tidy and not any(first_cut(turn.rstrip()) for turn in tidy)


def test_no_real_page_is_a_loop(data):
    texts = [
        page.get_textpage().get_text_range()
        for file in sorted(data.glob("documents/*/*.pdf"))
        for page in list(pypdfium2.PdfDocument(file))[:70]
    ]
    assert len(texts) > 350 and [text for text in texts if first_cut(text, 60)] == []
