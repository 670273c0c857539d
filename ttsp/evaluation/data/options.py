"""A row's options: from their own columns, from one cell, or from the question's text."""

import re
from itertools import takewhile

from ...answers.options import LETTERS, Lettered, split_lettered, split_question, without_letters
from ...errors import InputError
from .formats.row import OPTIONS, DataRow, as_list, as_text, is_blank

_FORMAT_SENTENCE = re.compile(r"\s*Answer with the option'?s letter[^\n]*\s*$")
_LABELLED_LINE = re.compile(r"\n\s*\(?[A-Z][.)] ")


def read_options(row: DataRow, cell_first: bool = False) -> Lettered:
    """The options with the letters that the file gives them. An empty cell is no option."""
    cell = row.get(*OPTIONS)
    if not (cell_first and cell) and (in_columns := _from_columns(row)):
        return in_columns
    if cell is None:
        return []
    if isinstance(cell, dict) and {key.upper() for key in cell} <= set(LETTERS):
        return sorted(
            (key.upper(), as_text(text)) for key, text in cell.items() if not is_blank(text)
        )
    listed = list(cell.values()) if isinstance(cell, dict) else as_list(cell)
    if listed is None:
        return _from_text(as_text(cell))
    texts = ["" if is_blank(option) else as_text(option) for option in listed]
    lettered = split_lettered("\n".join(texts))
    repeats_a_letter = len(lettered) == len(texts) > len(dict(lettered))
    return lettered if repeats_a_letter else _in_order(texts)


def _from_columns(row: DataRow) -> Lettered:
    for prefix in ("", "option_"):
        columns = takewhile(row.cells.__contains__, (prefix + k.lower() for k in LETTERS))
        texts = list(map(row.text, columns))
        if len(texts) > 1 and any(texts):
            return [(letter, text) for letter, text in zip(LETTERS, texts, strict=False) if text]
    return []


def _from_text(text: str) -> Lettered:
    separator = "\n" if "\n" in text else "|"
    if separator == "\n" or "|" not in text:
        lettered = split_lettered(text, bare=True)
        # "A. Smith", "B. Jones" and "J. Doe" are names.
        if lettered and not any(_LABELLED_LINE.search(option) for _, option in lettered):
            return [(letter, option) for letter, option in lettered if option]
    parts = [part.strip() for part in text.split(separator) if part.strip()]
    if len(parts) < 2 or text.startswith("["):
        raise InputError('its options must be a list like ["red", "blue"], or be split by |')
    return _in_order(parts)


def _in_order(texts: list[str]) -> Lettered:
    if len(texts) > len(LETTERS):
        raise InputError(f"it has {len(texts)} options, and the limit is {len(LETTERS)}")
    return [pair for pair in zip(LETTERS, without_letters(texts), strict=False) if pair[1]]


def split_inline_options(question: str, truth: str) -> tuple[str, Lettered]:
    """Take `(A) …` lines, or `Options: A: …, B: …`, off the end of a question."""
    stem, options = split_question(_FORMAT_SENTENCE.sub("", question))
    # MMStar pads its questions to four options with "nan", and twice lost the true one to it.
    return stem, [(k, text) for k, text in options if text and (text != "nan" or k == truth)]
