"""Options that are written out with their letters, in a question or in a cell of a table."""

import re
from collections.abc import Sequence
from functools import lru_cache
from string import ascii_uppercase

from ..records import Run
from .dressing import without_emphasis

LETTERS = ascii_uppercase
Lettered = list[tuple[str, str]]
"""Each option's letter as it was written, which a slip may repeat, and its text."""

_STYLES = {
    "brackets": r"[(\uff08]([A-Z])[)\uff09]",
    "stop": r"([A-Z])[.\uff0e、]",
    "bracket": r"([A-Z])[)\uff09]",
    "colon": r"([A-Z])[:\uff1a]",
    "bare": r"([A-Z]) ",
}
_HEADING = re.compile(r"(?:Options|Choices|选项)[:\uff1a]\s*")
_INSTRUCTION = re.compile(r"[.。] ?(?:Answer|Reply|Respond|Choose|Select|Give|Pick|Please|请)\b.*")
_SMALL_AFTER_QUESTION = re.compile(r"\? \(?a\) .*")
_EITHER_OR = re.compile(r",? or (\(?[B-Z]\) [^?\n]{1,200})\?\s*\Z")  # Is it (A) brass or (B) steel?
_INITIAL = re.compile(r"\b[A-Z]\. $")


def split_lettered(text: str, bare: bool = False) -> Lettered:
    """The options that `text` consists of, or none. `bare` also takes `A red` for a label."""
    for name, style in _STYLES.items():
        if (bare or name != "bare") and re.match(r"\s*" + style.replace("[A-Z]", "A"), text):
            marks = _marks(text, style, may_repeat=name != "bare")
            ends = [mark.start() for mark in marks[1:]] + [len(text)]
            texts = [text[mark.end() : end].strip() for mark, end in zip(marks, ends, strict=True)]
            if len(marks) >= 2:
                return [(m[1], t.rstrip(",;\uff0c")) for m, t in zip(marks, texts, strict=True)]
    return []


def _marks(text: str, style: str, may_repeat: bool) -> list[re.Match[str]]:
    """A letter that starts a line is surely a label. One inside a line is, if none does."""
    found = list(re.finditer(rf"(?:^|(?<=[\s,;\uff0c\uff1b\u4e00-\u9fff])){style}", text))
    line_starts = {start.end() for start in re.finditer(r"(?m)^[ \t]*", text)}
    last_line_of = {mark[1]: mark.start() for mark in found if mark.start() in line_starts}
    marks = found[:1]
    for mark in found[1:]:
        step = ord(mark[1]) - ord(marks[-1][1])
        if mark.start() in line_starts:
            is_label = step == 1 or (step == 0 and may_repeat)
        else:
            after_initial = _INITIAL.search(text, max(0, mark.start() - 4), mark.start())
            has_no_line = last_line_of.get(mark[1], -1) < mark.start()
            is_label = step == 1 and may_repeat and has_no_line and not after_initial
        if is_label and len(marks) < len(LETTERS):
            marks.append(mark)
    return marks


def split_question(question: str) -> tuple[str, Lettered]:
    """A question without the options that it ends in, and those options."""
    headed = [(mark.start(), mark.end()) for mark in _HEADING.finditer(question)]
    first = r"(?:[(\uff08]A[)\uff09]|A[.\uff0e、):\uff1a\uff09])"
    on_a_line, inline = (
        [mark.span() for mark in re.finditer(f"{before}(?={first})", question)]
        for before in (r"\n[ \t]*", r"[\s?\uff1f\uff1a\uff09。]")
    )
    for end, start in headed[-1:] + on_a_line[-1:] + inline[-1:]:
        options = split_lettered(question[start:])
        # In "Compare panel (A) with (B). What differs?", the letters are no options.
        is_inline = (end, start) not in headed + on_a_line
        if options and not (is_inline and re.match(r"[.,;?] |.*\?$|$", options[-1][1])):
            return question[: end + (question[end] in "?\uff1f\uff1a。")].strip(), options
    return question, []


@lru_cache(maxsize=64)
def typed_options(question: str) -> tuple[str, ...]:
    """The options in a question's own text. An instruction may follow the last one."""
    text = re.sub(
        r"(?m)^[-*]? ?(\(?[A-Za-z][.)] )",
        lambda label: label[1].upper(),
        without_emphasis(question),
    )
    text = _SMALL_AFTER_QUESTION.sub(
        lambda rest: re.sub(r"(?<=[ (])[a-z](?=\) )", lambda letter: letter[0].upper(), rest[0]),
        text,
    )
    text = _EITHER_OR.sub(r" \1", text)
    texts = [option.partition("\n")[0] for _, option in split_question(text)[1]]
    return (*texts[:-1], *(_INSTRUCTION.sub("", last) for last in texts[-1:]))


def without_letters(options: Sequence[str]) -> list[str]:
    """Options without the "A." or "(B)" that they were written with, if all of them were."""
    marked = [
        re.fullmatch(rf"(?:\({letter}\)|{letter}[.):、])\s*(\S.*)", option, re.DOTALL)
        for letter, option in zip(LETTERS, options, strict=False)
    ]
    texts = [match[1] for match in marked if match]
    return texts if len(texts) == len(options) else list(options)


def options_of(run: Run) -> Sequence[str]:
    return run["options"] or typed_options(run["question"])


def spell_out(answer: str, options: Sequence[str]) -> str:
    """Options' letters with their texts; any other answer as it is."""
    texts, letters = dict(zip(LETTERS, options, strict=False)), answer.split(", ")
    if not texts.keys() >= set(letters):
        return answer
    return "; ".join(f"{letter}. {texts[letter]}" for letter in letters)


def can_be_rotated(options: Sequence[str]) -> bool:
    """Not if one names another by its letter, as "Both A and B" does."""
    return len(options) > 1 and not any(re.search(r"\b[B-Z]\b", option) for option in options)
