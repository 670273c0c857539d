"""What makes a question fit to ask, and the limits on one."""

from collections.abc import Sequence
from typing import Any

from .answers.options import LETTERS, without_letters
from .errors import InputError
from .fields.schema import check_schema
from .text import storable

MAX_QUESTION_LENGTH = 100_000
MAX_INSTRUCTIONS_LENGTH = 16_000
MAX_IMAGES = 16
MAX_PAGES = 2000
MAX_SHOWN = 64
MAX_CALLS_PER_TURN = 4
READ_THE_FIELDS = "Read these fields."


def as_asked(
    question: object, options: object, schema: object = None, instructions: object = None
) -> dict[str, Any]:
    """What was asked, checked, as a run stores it."""
    text, choices = check_question(question, options, has_schema=schema is not None)
    asked: dict[str, Any] = {"question": text, "options": choices}
    if schema is not None:
        asked["answer_schema"] = check_schema(schema)
    if instructions:
        asked["instructions"] = storable(str(instructions))[:MAX_INSTRUCTIONS_LENGTH]
    return asked


def check_question(
    question: object, options: object, has_schema: bool = False
) -> tuple[str, list[str]]:
    """The question and its options as they are shown to the model."""
    if has_schema and options:
        raise InputError("A question takes options or a schema, and not both.")
    if has_schema and question in ("", None):
        question = READ_THE_FIELDS
    if not isinstance(question, str) or not question.strip():
        raise InputError("The question is empty or is not text.")
    options = [] if options is None else options
    if isinstance(options, str | bytes) or not isinstance(options, Sequence):
        raise InputError("The options must be a list of texts.")
    if len(options) > len(LETTERS):
        raise InputError(f"There are {len(options)} options, and the limit is {len(LETTERS)}.")
    if not all(isinstance(option, str | int | float) and str(option).strip() for option in options):
        raise InputError("An option is empty or is not text.")
    texts = [str(option).strip() for option in options]
    whole = "".join([question, *texts])
    if len(whole) > MAX_QUESTION_LENGTH:
        raise InputError(f"The question is longer than {MAX_QUESTION_LENGTH:,} characters.")
    try:
        whole.encode()
    except UnicodeEncodeError:
        raise InputError("The question holds bytes that are not valid Unicode text.") from None
    return question.strip(), without_letters(texts)
