"""Reading the answer off a reply."""

import re
from collections.abc import Sequence

from ..options import typed_options
from .equivalence import plain_text, without_emphasis
from .letters import CHINESE_LABEL, asks_for_order, match_letters

MAX_ANSWER_LENGTH = 1000

_BOXED = re.compile(r"\\boxed\s*\{")
_BRACE = re.compile(r"\\.|[{}]", re.DOTALL)
_TAGGED = re.compile(
    r"(?:<answer>|<\|begin_of_box\|>)((?:(?!<answer>|<\|begin).)*?)(?:</answer>|<\|end_of_box\|>)",
    re.DOTALL | re.IGNORECASE,
)
_LABELLED = re.compile(
    r"(?:(?:(?:^\W{0,8}|[.!] )answers?|\b(?:final|correct|my) answers?"
    rf"|{CHINESE_LABEL}[是为為]?|^答)[\"' ]*[:\uff1a]|【答案】)[ \t]*"
    r"(?:\s*(?:```\w*|\\\[|\$\$)\n)?"  # The answer may stand in a block of its own.
    r"(\n\s*(?:(?:[-*] )?\(?[A-Z][.)] .+\n?){2,}|\s*.+)",
    re.IGNORECASE | re.MULTILINE,
)
_STATED = re.compile(
    r"(?:\b(?:answer|(?:correct|best|right) (?:option|choice))s? (?:is|are|(?:w|sh)ould be)\b:?"
    r"|\b(?:correct|best) (?:option|choice)s?:|\bI (?:would )?(?:choose|go with) (?=option|[A-Z]\b)"
    r"|(?:答案|正确的?选项)(?:应该?)?[是为為选][:\uff1a]?|正确的?选项[:\uff1a]"
    r"|(?:[故应我]|所以|因此|本题|综上.?)选择?[:\uff1a]?"
    r"|(?=选项 ?[A-Z] ?是?正确)"
    r"|\b(?=(?:option|choice) \(?[a-z]\)? is (?:the )?(?:correct|right)))\s*(.+)",
    re.IGNORECASE,
)
_BOXED_LETTER = r"\\boxed\{(?:\\text\{)?\(?([A-Z])\)?\}+"
_BOXED_LIST = re.compile(
    rf"(?:{_BOXED_LETTER}[$ ]*(?:,|,? ?and|[和、\uff0c])[$ ]*){{1,25}}{_BOXED_LETTER}"
)
_CLOSES_IN_BOLD = re.compile(r"\*\*(\(?[A-Z][.)] [^*\n]+)\*\*[.。]?\s*\Z")
_RESTATED = re.compile(r"(?i)the (?:final )?answer is:? (.+?)\.?(?: I hope it is correct\.?)?")
_IS_PROSE = re.compile(
    r"\b(?:i|me|let|sorry|can ?not|can't|unable|unclear|unknown|not|no answer|zoom\w*|look\w*)\b"
    r"|\b(?:(?:shown|given|listed) (?:below|above)|as follows|clearly)\b"
    r"|[:?<\n…]|\.\.|[无無我]|抱歉|不[能清确]",
    re.IGNORECASE,
)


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


def read_answer(reply: str, options: Sequence[str] = (), question: str = "") -> str | None:
    """a(τ): the option's letter, or the plain answer when there are no options. Never a guess.

    Options that were only typed into the question count too, but allow another answer.
    """
    known = options or typed_options(question)
    statements = [s for s in _statements(reply) if len(s[0]) <= MAX_ANSWER_LENGTH]
    for text, _ in statements:
        if letters := match_letters(text, known, asks_for_order(question)):
            return letters
    firm = (plain_text(text) for text, is_firm in statements if is_firm and not options)
    return next(firm, None) or None


def states_an_answer(reply: str) -> bool:
    return any(mark.search(reply) for mark in (_BOXED, _TAGGED, _LABELLED, _STATED))


def _statements(reply: str) -> list[tuple[str, bool]]:
    """Where the answer may stand, the best place first, and whether to trust it unchecked."""
    span, marked, rest = last_boxed_span(reply), [], reply
    if span:
        marked, rest = [(reply[span[0] : span[1]], True)], reply[span[1] :]
        lists = [found for found in _BOXED_LIST.finditer(reply) if found.end() > span[0]]
        marked = [(", ".join(re.findall(_BOXED_LETTER, one[0])), False) for one in lists] + marked
    elif _BOXED.search(reply):
        return []
    elif tagged := _TAGGED.findall(reply):
        return [(tagged[-1], True), *_statements(tagged[-1])]
    rest = without_emphasis(rest)
    labelled = list(_LABELLED.finditer(rest))[-1:]
    prose = _STATED.findall(rest, labelled[0].start() if labelled else 0)[-1:]
    # Prose is trusted where the options can check it, or where it is as short as an answer.
    stated = [(text.rstrip(".。 "), not labelled and _is_bare(text)) for text in prose]
    if found := [*marked, *stated, *((_after_label(m[1]), True) for m in labelled)]:
        return found
    lines = rest.strip().splitlines()
    if len(re.findall(r"\*\*\(?[A-Z][.)] ", reply)) == 1 and (
        bold := _CLOSES_IN_BOLD.search(reply)
    ):
        return [(bold[1], False)]
    if len(lines) <= 1:
        return [(line, _is_bare(line)) for line in lines]
    # A line that names an option may lead or close a reply, unless it is one of a list.
    named = [line for line in lines if re.match(r"\W{0,3}[A-Z](?:[.):、]|\W*$)", line)]
    return [(line, False) for line in named if len(named) == 1 and line in (lines[0], lines[-1])]


def _is_bare(text: str) -> bool:
    is_short = len(text) <= (40 if text.isascii() else 12) and len(text.split()) <= 4
    return is_short and not _IS_PROSE.search(re.sub(r"\d:\d", "", text))


def _after_label(text: str) -> str:
    """Without the rest of a line of JSON, or a sentence that only repeats the label."""
    text = text.strip()
    for form in (
        r'"([^"]+)"(?:\s*[,}].*|\.)?',
        r"'([^']+)'\s*[,}].*",
        r'(-?[\d.]+|\[".*?"\])\s*(?:\}|,|,\s*"\w+":.*)',
        _RESTATED,
    ):
        if found := re.fullmatch(form, text):
            return found[1]
    return text
