"""A row as a question to ask, with what is needed to score it."""

import math
import random
import re
from typing import Any, NotRequired

from typing_extensions import TypedDict

from ...answers.intent import form_asked_for, read_intent
from ...answers.json_text import as_json
from ...answers.letters import match_letters
from ...answers.options import LETTERS, Lettered
from ...errors import InputError
from ...question import check_question
from .benchmarks import Benchmark
from .formats.row import ANSWER, BOXES, QUESTION, DataRow, as_list, as_text, is_blank
from .options import read_options, split_inline_options
from .schemas import as_object, schema_of


class Example(TypedDict):
    id: str
    question: str
    options: list[str]
    letters: str
    """The letters that the file gives the options, which may be shuffled or have gaps."""
    images: list[str]
    """Digests, once the images have been stored."""
    truth: str | None
    decimals: int | None
    categories: list[str]
    boxes: list[list[float]]
    group: str
    """Shared by the copies of one question that differ in the order of their options."""
    rotation: str
    also_right: NotRequired[list[str]]
    answer_schema: NotRequired[dict[str, Any]]
    defect: NotRequired[str]
    """What is known to be wrong with the row. It is asked and counted all the same."""
    doubted: NotRequired[bool]
    """It has a label only because its answer was doubted, so it is of no random sample."""


def to_example(
    row: DataRow,
    name: str,
    benchmark: Benchmark,
    shuffle_seed: int | None,
    answer_as: str = "short",
) -> Example:
    """Raises InputError with the cause if the row is bad."""
    row = row.without(benchmark.empty_cell) if benchmark.empty_cell else row
    question = without_markers(row.text(*QUESTION))
    options = read_options(row, benchmark.options_cell_first)
    if not question:
        raise InputError("it has no question")
    if benchmark.inline_options:
        stem, inline = split_inline_options(question, as_text(row.get(*ANSWER)))
        if not options or [text for _, text in inline] == [text for _, text in options]:
            question, options = stem, inline
    form = form_asked_for(question) if answer_as == "auto" else answer_as
    truths = [] if options else _data_as_truths(row, form, benchmark)
    truths, shown = truths or _truths(row, options, benchmark), list(options)
    if benchmark.truth_is_first and shuffle_seed is not None:
        random.Random(f"{shuffle_seed} {name}").shuffle(shown)
    letters = "".join(letter for letter, _ in shown)
    if options and truths:
        if "all that apply" in read_intent(question) and all(len(truth) == 1 for truth in truths):
            truths = [", ".join(truths)]  # Here a list is one answer, not a choice.
        arrange = list if "order" in read_intent(question) else sorted
        truths = [
            ", ".join(arrange(LETTERS[letters.index(k)] for k in t.split(", "))) for t in truths
        ]
    decimals = None if options else _decimals(row)
    notes = [
        f"The unit is {row.text('unit')}." if row.get("unit") and not options else "",
        "" if decimals is None else f"Round the answer to {decimals} decimal place(s).",
        benchmark.instruction,
    ]
    text = "\n".join(filter(None, [row.text("hint"), question, *notes]))
    text, choices = check_question(text, [spell_markers(option) for _, option in shown])
    same_question = ascii([question, sorted(choices)]) if benchmark.copies == "rotations" else ""
    example = Example(
        id=name,
        question=text,
        options=choices,
        letters=letters,
        images=[],
        truth=next(iter(truths), None),
        decimals=decimals,
        categories=benchmark.categories(row),
        boxes=read_boxes(row, benchmark.boxes_by_size),
        group=same_question or benchmark.copy_of(row) or name,
        rotation=_rotation(row, name) if benchmark.copies == "rotations" else "",
    )
    if not options and (schema := schema_of(row)):
        example["answer_schema"] = schema
    if row.text("doubted").casefold() in ("true", "1"):
        example["doubted"] = True
    if truths[1:]:
        example["also_right"] = truths[1:]
    if len(set(letters)) < len(letters):
        example["defect"] = "two options have the same letter"
    elif benchmark.inline_options and any(text == "nan" for _, text in options):
        example["defect"] = "the true option's text is lost"
    return example


def _rotation(row: DataRow, name: str) -> str:
    """HR-Bench's four come in turn, so a copy without that column is still scored by its rule."""
    return row.text("cycle_category") or (str(int(name) % 4) if name.isdigit() else "")


def as_in_file(answer: str | None, example: Example) -> str | None:
    """An answer under the letter that the data file gives it."""
    if not (answer and example["options"]):
        return answer
    return ", ".join(example["letters"][LETTERS.index(k)] for k in answer.split(", "))


def _data_as_truths(row: DataRow, form: str, benchmark: Benchmark) -> list[str]:
    """An object, or the boxes in which a place may lie, as JSON."""
    cell = row.get(*ANSWER)
    if record := as_object(cell):
        return [as_json(record)]
    if form not in ("point", "box"):
        return []
    if cell is None:
        return list(map(as_json, read_boxes(row, benchmark.boxes_by_size)))
    numbers = as_list(cell)
    return [as_json(numbers)] if is_box(numbers) else []


def _truths(row: DataRow, options: Lettered, benchmark: Benchmark) -> list[str]:
    """Each accepted answer: its text, or the letters that the file gives its options."""
    # MathVision's `solution` is a worked proof. It is an answer only where nothing else can be.
    column = next((name for name in ANSWER if name in row.cells), ANSWER[0])
    names = ("answer_option", column) if options else (column,)
    answers = [] if benchmark.rule == "math" else _accepted(row.get(*names, "answers"))
    if not answers and (text := row.text(*names)):
        answers = [text]
    if not answers:
        return ["A"] if benchmark.truth_is_first and options else []
    if not options:
        return answers
    by_text = benchmark.answer_is_text and not row.get("answer_option")
    return list(dict.fromkeys(_letters_of(answer, options, by_text) for answer in answers))


def _accepted(cell: object) -> list[str]:
    """A list of answers. In a text cell, a list of numbers is one answer: a box, or a range."""
    listed = as_list(cell) or []
    if isinstance(cell, str) and not all(isinstance(answer, str) for answer in listed):
        return []
    values = (one.get("answer") if isinstance(one, dict) else one for one in listed)  # As in VQA.
    return list(dict.fromkeys(as_text(value) for value in values if not is_blank(value)))


def _letters_of(answer: str, options: Lettered, by_text: bool) -> str:
    exact = [letter for letter, text in options if text == answer]
    if exact and (by_text or len(answer) > 1):
        return exact[0]
    texts = dict(reversed(options))
    padded = [texts.get(letter, "") for letter in LETTERS[: LETTERS.index(max(texts)) + 1]]
    letters = match_letters(answer, padded, ordered=True)
    if not letters or not texts.keys() >= set(letters.split(", ")):
        raise InputError(f"its answer {answer[:60]!r} is none of its options")
    return letters


def _decimals(row: DataRow) -> int | None:
    precision = re.fullmatch(r"(\d)(\.0)?", row.text("precision"))
    return int(precision[1]) if precision else None


# A row's true boxes.
def is_box(value: Any) -> bool:
    return isinstance(value, list) and [type(edge) in (int, float) for edge in value] == [True] * 4


def read_boxes(row: DataRow, by_size: bool) -> list[list[float]]:
    """x1, y1, x2, y2 in pixels. With `by_size`, the file gives x, y, width and height."""
    cell = row.get(*BOXES)
    listed = [] if cell is None else as_list(cell)
    try:
        if listed is None:
            raise ValueError
        nested = listed if all(isinstance(box, list | tuple) for box in listed) else [listed]
        boxes = [[float(edge) for edge in box] for box in nested]
        boxes = [[x, y, a + x * by_size, b + y * by_size] for x, y, a, b in boxes]
        if not all(math.isfinite(sum(b)) and b[0] <= b[2] and b[1] <= b[3] for b in boxes):
            raise ValueError
        if boxes and max(map(max, boxes)) <= 1:  # Shares of the image's size.
            raise ValueError
    except (ValueError, TypeError, OverflowError):
        raise InputError("its boxes must be a list of [x1, y1, x2, y2] in pixels") from None
    return boxes


# The `<image 1>` markers by which data sets place images in a text. Ours all come first.
_MARKER = re.compile(r"<image ?(\d*)>")
_ON_ITS_OWN_LINE = re.compile(r"^(?:[ \t]*<image ?\d*>)+[ \t]*$", re.MULTILINE)
_BESIDE_THE_SENTENCES = re.compile(r"^<image ?\d*>(?= ?[^\sa-z])|(?<=[.?!:]) ?<image ?\d*>$")


def without_markers(question: str) -> str:
    """A marker that only places an image goes. One that a sentence refers to becomes words."""
    text = _ON_ITS_OWN_LINE.sub("", question).strip()
    if len(_MARKER.findall(text)) == 1:
        text = _BESIDE_THE_SENTENCES.sub("", text).strip()
    return spell_markers(text)


def spell_markers(text: str) -> str:
    # Not "image 1", which the crop tool counts from 0.
    return _MARKER.sub(lambda marker: f"picture {marker[1]}" if marker[1] else "the picture", text)
