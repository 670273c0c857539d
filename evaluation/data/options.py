"""A row's options: from their own columns, from one cell, or from the question's text."""

import re

from ...method.answers import LETTERS, without_letters
from ...method.errors import InputError
from .formats.row import OPTIONS, Row, as_list, as_text, is_blank

_FORMAT_SENTENCE = re.compile(r"\s*Answer with the option'?s letter[^\n]*\s*$")
_OPTIONS_HEADING = re.compile(r"\s*(?:Options|Choices):\s*$")


def read_options(row: Row) -> dict[str, str]:
    """The options by the letters that the file gives them. An empty cell is no option."""
    for prefix in ("", "option_"):
        if {f"{prefix}a", f"{prefix}b"} <= row.cells.keys():
            lettered = {}
            for letter in LETTERS:
                if prefix + letter.lower() not in row.cells:
                    break
                lettered[letter] = row.text(prefix + letter.lower())
            if any(lettered.values()):
                return {letter: text for letter, text in lettered.items() if text}
    cell = row.get(*OPTIONS)
    if cell is None:
        return {}
    if isinstance(cell, dict) and {key.upper() for key in cell} <= set(LETTERS):
        given = {key.upper(): as_text(text) for key, text in cell.items() if not is_blank(text)}
        return dict(sorted(given.items()))
    listed = list(cell.values()) if isinstance(cell, dict) else as_list(cell)
    if listed is None:
        listed = _split_options(as_text(cell))
    if len(listed) > len(LETTERS):
        raise InputError(f"it has {len(listed)} options, and the limit is {len(LETTERS)}")
    texts = without_letters(["" if is_blank(option) else as_text(option) for option in listed])
    return {letter: text for letter, text in zip(LETTERS, texts, strict=False) if text}


def _split_options(text: str) -> list[str]:
    parts = [part for part in text.split("\n" if "\n" in text else "|") if part.strip()]
    if len(parts) < 2 or text.startswith("["):
        raise InputError('its options must be a list like ["red", "blue"], or be split by |')
    return parts


def split_inline_options(question: str) -> tuple[str, dict[str, str]]:
    """Take `(A) …` lines, or `Options: A: …, B: …`, off the end of a question."""
    text = _FORMAT_SENTENCE.sub("", question)
    for marker in (r"(?:^|\s)\({}\)\s*", r"(?:Options:|,|\n) ?{}: ?", r"\n{}\. "):
        marks = list(re.finditer(marker.format("A"), text))[-1:]
        for letter in LETTERS[1:] if marks else "":
            mark = re.compile(marker.format(letter)).search(text, marks[-1].end())
            if mark is None:
                break
            marks.append(mark)
        if len(marks) >= 2:
            ends = [mark.start() for mark in marks[1:]] + [len(text)]
            texts = [text[mark.end() : end].strip() for mark, end in zip(marks, ends, strict=True)]
            # MMStar pads its questions to four options with "nan".
            options = {k: v for k, v in zip(LETTERS, texts, strict=False) if v not in ("", "nan")}
            return _OPTIONS_HEADING.sub("", text[: marks[0].start()]).strip(), options
    return text, {}
