"""A row as a question to ask, with what is needed to score it."""

import random
import re

from typing_extensions import TypedDict

from ...method.answers import LETTERS, match_option
from ...method.errors import InputError
from ...method.question import check_question
from .benchmarks import Benchmark
from .boxes import read_boxes
from .formats.row import ANSWER, QUESTION, Row
from .markers import spell_markers, without_markers
from .options import read_options, split_inline_options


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


def to_example(row: Row, name: str, benchmark: Benchmark, shuffle_seed: int | None) -> Example:
    """Raises InputError with the cause if the row is bad."""
    row = row.without(benchmark.empty_cell) if benchmark.empty_cell else row
    question, options = without_markers(row.text(*QUESTION)), read_options(row)
    if not question:
        raise InputError("it has no question")
    if benchmark.inline_options:
        stem, inline = split_inline_options(question)
        if not options or list(inline.values()) == list(options.values()):
            question, options = stem, inline
    right, letters = _truth(row, options, benchmark), list(options)
    if benchmark.truth_is_first and shuffle_seed is not None:
        random.Random(f"{shuffle_seed} {name}").shuffle(letters)
    decimals = None if options else _decimals(row)
    notes = [
        f"The unit is {row.text('unit')}." if row.get("unit") and not options else "",
        "" if decimals is None else f"Round the answer to {decimals} decimal place(s).",
        benchmark.instruction,
    ]
    text = "\n".join(filter(None, [row.text("hint"), question, *notes]))
    text, choices = check_question(text, [spell_markers(options[letter]) for letter in letters])
    same_question = ascii([question, sorted(choices)]) if benchmark.copies == "rotations" else ""
    return Example(
        id=name,
        question=text,
        options=choices,
        letters="".join(letters),
        images=[],
        truth=LETTERS[letters.index(right)] if right and options else right,
        decimals=decimals,
        categories=benchmark.categories(row),
        boxes=read_boxes(row, benchmark.boxes_by_size),
        group=same_question or benchmark.copy_of(row) or name,
        rotation=row.text("cycle_category") if benchmark.copies == "rotations" else "",
    )


def as_in_file(answer: str | None, example: Example) -> str | None:
    """An answer under the letter that the data file gives it."""
    return example["letters"][LETTERS.index(answer)] if answer and example["options"] else answer


def _truth(row: Row, options: dict[str, str], benchmark: Benchmark) -> str | None:
    """The right option's letter in the file, or the right answer's text."""
    # MathVision's `solution` is a worked proof. It is an answer only where nothing else can be.
    column = next((name for name in ANSWER if name in row.cells), ANSWER[0])
    answer = row.text("answer_option" if options else column, column)
    if not answer:
        return "A" if benchmark.truth_is_first and options else None
    if not options:
        return answer
    if benchmark.answer_is_text and not row.get("answer_option") and answer in options.values():
        return next(letter for letter, text in options.items() if text == answer)
    padded = [options.get(letter, "") for letter in LETTERS[: LETTERS.index(max(options)) + 1]]
    exact = [letter for letter, text in options.items() if text == answer and len(answer) > 1]
    letter = exact[0] if exact else match_option(answer, padded)
    if letter not in options:
        raise InputError(f"its answer {answer[:60]!r} is none of its options")
    return letter


def _decimals(row: Row) -> int | None:
    precision = re.fullmatch(r"(\d)(\.0)?", row.text("precision"))
    return int(precision[1]) if precision else None
