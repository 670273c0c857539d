"""Reading the answer off a reply, and matching it to the options."""

import re
from collections.abc import Sequence
from string import ascii_uppercase

from .equivalence import answer_class, plain_text

LETTERS = ascii_uppercase
MAX_ANSWER_LENGTH = 1000

_BOXED = re.compile(r"\\boxed\s*\{")
_BRACE = re.compile(r"\\.|[{}]", re.DOTALL)
_TAGGED = re.compile(r"<answer>((?:(?!<answer>).)*?)</answer>", re.DOTALL)
_LABELLED = re.compile(r"^[#* ]*(?:final )?answer[* ]*:[*\s]*(.+)", re.IGNORECASE | re.MULTILINE)
_STATED = re.compile(r"\banswer is:?\s*(.+)", re.IGNORECASE)
_LETTERED = re.compile(
    r"(?:(?:option|choice|answer):? )?[(\[]?([a-z])(?:([)\].:]+) ?| |$)(.*)", re.IGNORECASE
)
_SECOND_LETTER = re.compile(r"^(?:,|or|and)? ?\(?[A-Z](?:[).,]|$)| (?:or|and) \(?[A-Z][).:] ?\w")


def last_boxed_span(text: str) -> tuple[int, int] | None:
    """Where the content of the last `\\boxed{}` lies. None if that box is never closed."""
    openings = list(_BOXED.finditer(text))
    if not openings:
        return None
    start, depth = openings[-1].end(), 1
    for brace in _BRACE.finditer(text, start):
        depth += {"{": 1, "}": -1}.get(brace[0], 0)
        if depth == 0:
            return start, brace.start()
    return None


def read_answer(reply: str, options: Sequence[str] = ()) -> str | None:
    """a(τ): the option's letter, or the plain answer when there are no options. Never a guess."""
    stated = _stated_answer(reply, options)
    if stated is None or len(stated) > MAX_ANSWER_LENGTH:
        return None
    return match_option(stated, options) if options else plain_text(stated) or None


def _stated_answer(reply: str, options: Sequence[str]) -> str | None:
    if _BOXED.search(reply):
        span = last_boxed_span(reply)
        return reply[span[0] : span[1]] if span else None
    if tagged := _TAGGED.findall(reply):
        return str(tagged[-1])
    labelled = next(reversed(list(_LABELLED.finditer(reply))), None)
    # Prose is trusted only where the options can check what it says.
    for prose in _STATED.findall(reply, labelled.start() if labelled else 0)[-1:]:
        if len(prose) <= MAX_ANSWER_LENGTH and match_option(prose, options):
            return str(prose)
    return labelled[1] if labelled else None


def match_option(answer: str, options: Sequence[str]) -> str | None:
    """The letter of the option that `answer` names by letter, by text or by both."""
    letters = LETTERS[: len(options)]

    def by_text(text: str) -> str | None:
        for key in (plain_text, answer_class):  # Options may differ only in case or dressing.
            if key(text) in (keys := list(map(key, options))):
                return letters[keys.index(key(text))]
        return None

    lettered = _LETTERED.fullmatch(plain_text(answer))
    if lettered is None or lettered[1].upper() not in letters:
        return by_text(answer)
    letter, mark, rest = lettered[1].upper(), lettered[2], lettered[3]
    if not rest:
        return letter
    if whole := by_text(answer):
        return whole
    if answer_class(rest.strip("()")) == answer_class(options[letters.index(letter)]):
        return letter
    # "B. a red car" is B, unless the text is another option's or it goes on to a second letter.
    ambiguous = by_text(rest) or _SECOND_LETTER.search(rest)
    return letter if mark and not ambiguous else None


def without_letters(options: Sequence[str]) -> list[str]:
    """Options without the "A." or "(B)" that they were written with, if all of them were."""
    marked = [
        re.fullmatch(rf"(?:\({letter}\)|{letter}[.):])\s+(\S.*)", option, re.DOTALL)
        for letter, option in zip(LETTERS, options, strict=False)
    ]
    texts = [match[1] for match in marked if match]
    return texts if len(texts) == len(options) else list(options)
