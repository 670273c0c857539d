"""What makes a question fit to ask, and the limits on one."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

from PIL import Image

from .answers.options import LETTERS, without_letters
from .errors import InputError
from .fields.schema import check_schema
from .known import known_in
from .text import storable

MAX_QUESTION_LENGTH = 100_000
MAX_INSTRUCTIONS_LENGTH = 16_000
MAX_IMAGES = 16
MAX_PAGES = 2000
MAX_SHOWN = 64
MAX_CALLS_PER_TURN = 4
READ_THE_FIELDS = "Read these fields."


def as_asked(given: Mapping[str, Any]) -> dict[str, Any]:
    """What was asked, checked, as a run stores it."""
    schema = given.get("answer_schema")
    schema = None if schema == {} else schema  # A parent's state may hold that in place of none.
    text, choices = check_question(given.get("question"), given.get("options"), schema is not None)
    asked: dict[str, Any] = {"question": text, "options": choices, "asked": fingerprints(given)}
    if schema is not None:
        asked["answer_schema"] = check_schema(schema)
    if instructions := given.get("instructions"):
        asked["instructions"] = storable(str(instructions))[:MAX_INSTRUCTIONS_LENGTH]
    return asked


def fingerprints(given: Mapping[str, Any]) -> list[str]:
    """Of an input's words, and of how it names its images. They tell one input from another."""

    def content_of(part: object) -> str:
        data = part.tobytes() if isinstance(part, Image.Image) else part
        return hashlib.sha256(data).hexdigest() if isinstance(data, bytes) else str(part)

    words = [given.get(key) or None for key in ("question", "options", "answer_schema")]
    texts = (
        json.dumps(part, default=content_of, skipkeys=True)
        for part in ([words, known_in(given)], given["image"])
    )
    return [hashlib.sha256(text.encode()).hexdigest()[:16] for text in texts]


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
