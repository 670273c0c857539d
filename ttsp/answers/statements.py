"""Where in a reply its answer stands: in a box, between tags, after a label or in a sentence.

`statements` finds a choice or a short answer, and `marked_passage` an answer of any length,
exactly as it was written.
"""

import re
from typing import NamedTuple

from .dressing import without_emphasis
from .letters import CHINESE_LABEL

BOXED = re.compile(r"\\boxed\s*\{")
_BRACE = re.compile(r"\\.|[{}]", re.DOTALL)
# <answer>red</answer>, or GLM's box.
TAGGED = re.compile(
    r"""
    (?: <answer> | <\|begin_of_box\|> )
    ( (?: (?! <answer> | <\|begin ) . )*? )
    (?: </answer> | <\|end_of_box\|> )
    """,
    re.VERBOSE | re.DOTALL | re.IGNORECASE,
)
_LABEL = rf"""
    (?: (?: (?: ^\W{{0,8}} | [.!][ ] ) answers?
          | \b (?:final|correct|my) [ ] answers?
          | {CHINESE_LABEL} [是为為]? | ^答 ) ["' ]* [:\uff1a]
      | 【答案】 ) [ \t]*
"""
# Final answer: red
_LABELLED = re.compile(
    rf"""
    {_LABEL}
    (?: \s* (?: ```\w* | \\\[ | \$\$ ) \n )?                       # It may open a block.
    ( \n \s* (?: (?:[-*][ ])? \(? [A-Z] [.)] [ ] .+ \n? ){{2,}}    # Options, one on each line
    | \s* .+ )
    """,
    re.VERBOSE | re.IGNORECASE | re.MULTILINE,
)
_STATED = re.compile(
    r"""
    (?: \b (?: answer | (?:correct|best|right) [ ] (?:option|choice) ) s?
        [ ] (?: is | are | (?:w|sh)ould [ ] be ) \b :?                      # The answer is B
      | \b (?:correct|best) [ ] (?:option|choice) s? :                      # Best option: B
      | \b I [ ] (?:would[ ])? (?: choose | go[ ]with ) [ ] (?= option | [A-Z]\b )
      | (?: 答案 | 正确的?选项 ) (?:应该?)? [是为為选] [:\uff1a]?
      | 正确的?选项 [:\uff1a]
      | (?: [故应我] | 所以 | 因此 | 本题 | 综上.? ) 选择? [:\uff1a]?
      | (?= 选项 [ ]? [A-Z] [ ]? 是?正确 )
      | \b (?= (?:option|choice) [ ] \(?[a-z]\)? [ ] is [ ] (?:the[ ])? (?:correct|right) )
    ) \s* (.+)
    """,
    re.VERBOSE | re.IGNORECASE,
)
# \boxed{\text{(A)}}
_BOXED_LETTER = re.compile(r"\\boxed\{ (?:\\text\{)? \(? ([A-Z]) \)? \}+", re.VERBOSE)
# $\boxed{A}$ and $\boxed{C}$
_BOXED_LETTERS = re.compile(
    rf"""
    (?: {_BOXED_LETTER.pattern} [$ ]* (?: , | ,?[ ]?and | [和、\uff0c] ) [$ ]* ){{1,25}}
    {_BOXED_LETTER.pattern}
    """,
    re.VERBOSE,
)
_OPTION_IN_BOLD = re.compile(r"\*\*\(?[A-Z][.)] ")
# It is made of **B. steel**.
_CLOSES_IN_BOLD = re.compile(r"\*\* ( \(?[A-Z][.)] [ ] [^*\n]+ ) \*\* [.。]? \s* \Z", re.VERBOSE)
# The start of the line "B. steel".
_OPTION_LINE = re.compile(r"\W{0,3} [A-Z] (?: [.):、] | \W*$ )", re.VERBOSE)
# Let me look again...
_PROSE = re.compile(
    r"""
      \b (?: i | me | let | sorry | can[ ]?not | can't | unable | unclear | unknown | not
           | no[ ]answer | zoom\w* | look\w* ) \b
    | \b (?: (?:shown|given|listed) [ ] (?:below|above) | as[ ]follows | clearly ) \b
    | [:?<\n…] | \.\. | [无無我] | 抱歉 | 不[能清确]
    """,
    re.VERBOSE | re.IGNORECASE,
)
# What may surround the answer after a label, by a text that shows it.
_SURROUNDED = {
    '"red", "confidence": 1}': r'"([^"]+)"(?:\s*[,}].*|\.)?',
    "'red'}": r"'([^']+)'\s*[,}].*",
    '42, "confidence": 1}': r'(-?[\d.]+|\[".*?"\])\s*(?:\}|,|,\s*"\w+":.*)',
    "The answer is 42.": r"(?i)the (?:final )?answer is:? (.+?)\.?(?: I hope it is correct\.?)?",
}

# ```python\nprint(1)\n```
_FENCED = re.compile(r"``` (?: [\w+-]* [ ]* \n | json )? (.*?) \s* ```", re.VERBOSE | re.DOTALL)
_LABELS = re.compile(rf"{_LABEL} (?: \*\* [ ]* )?", re.VERBOSE | re.IGNORECASE | re.MULTILINE)
_BOLD_LABEL = re.compile(r"\*\*((?:final )?answer)\*\*:", re.IGNORECASE)
_BLANK_LINE = re.compile(r"\n[ \t]*\n")
_SENTENCE_END = re.compile(r"[.!?。]\W{0,2}$")
# \text{Flat 2}
_TEXT_COMMAND = re.compile(r"&? \s* \\text (?:tt|bf|it|rm)? \s* \{", re.VERBOSE)
# \begin{array}{l} or \end{aligned}
_ROWS_ENVIRONMENT = re.compile(
    r"\\ (?:begin|end) \{ (?: array | aligned | gathered ) \} (?: \{ [lcr] \} )?", re.VERBOSE
)
_ROW_BREAK = re.compile(r"\s*(?:\\\\|\\newline)\s*")
_ESCAPED_SIGN = re.compile(r"\\([%$&#_{}])")


class Statement(NamedTuple):
    text: str
    is_firm: bool
    """It can be trusted where no options check it."""


def _brace_ends(text: str, start: int = 0) -> dict[int, int]:
    """Where each pair of braces closes, by the start of its content. One pass finds them all."""
    ends, opened = {}, []
    for brace in _BRACE.finditer(text, start):
        if brace[0] == "{":
            opened.append(brace.end())
        elif brace[0] == "}" and opened:
            ends[opened.pop()] = brace.start()
    return ends


def _is_one_group(text: str) -> bool:
    """Its first brace closes at its very end."""
    return _brace_ends(text).get(1) == len(text) - 1


def boxes(reply: str) -> list[tuple[int, int]]:
    """The content of each outermost box. None at all if the last one is never closed."""
    ends, spans = _brace_ends(reply), list[tuple[int, int]]()
    starts = [box.end() for box in BOXED.finditer(reply)]
    for start in starts:
        if start in ends and (not spans or start > spans[-1][1]):
            spans.append((start, ends[start]))
    return spans if spans and starts[-1] in ends else []


def last_boxed_span(text: str) -> tuple[int, int] | None:
    """Where the content of the last `\\boxed{}` lies. None if that box is never closed."""
    openings = list(BOXED.finditer(text))
    if not openings:
        return None
    start = openings[-1].end()
    end = _brace_ends(text, start - 1).get(start)
    return None if end is None else (start, end)


def states_an_answer(reply: str) -> bool:
    return any(mark.search(reply) for mark in (BOXED, TAGGED, _LABELLED, _STATED))


def with_marked_answer(reply: str) -> str:
    """For a model that was asked for the answer alone, so that its whole reply is one."""
    if states_an_answer(reply) or not reply:
        return reply
    return f"<answer>{reply if '. ' in reply else reply.removesuffix('.')}</answer>"


def states_a_brief_answer(reply: str) -> bool:
    """In words, and with no box. A long one may have been cut short."""
    return not BOXED.search(reply) and any(_is_bare(one.text) for one in _announced(reply))


def statements(reply: str) -> list[Statement]:
    """Where a choice or a short answer may stand, the best place first."""
    if span := last_boxed_span(reply):
        start, end = span
        lists = [found[0] for found in _BOXED_LETTERS.finditer(reply) if found.end() > start]
        letters = [Statement(", ".join(_BOXED_LETTER.findall(one)), False) for one in lists]
        return [*letters, Statement(reply[start:end], True), *_announced(reply[end:])]
    if BOXED.search(reply):
        return []
    if tagged := TAGGED.findall(reply):
        return [Statement(tagged[-1], True), *statements(tagged[-1])]
    return _announced(reply) or _unannounced(reply)


def _announced(reply: str) -> list[Statement]:
    text = without_emphasis(reply)
    labelled = list(_LABELLED.finditer(text))[-1:]
    prose = _STATED.findall(text, labelled[0].start() if labelled else 0)[-1:]
    # Prose is trusted where the options can check it, or where it is as short as an answer.
    stated = [Statement(said.rstrip(".。 "), not labelled and _is_bare(said)) for said in prose]
    return stated + [Statement(_after_label(found[1]), True) for found in labelled]


def _unannounced(reply: str) -> list[Statement]:
    bold = _CLOSES_IN_BOLD.search(reply)
    if bold and len(_OPTION_IN_BOLD.findall(reply)) == 1:
        return [Statement(bold[1], False)]
    lines = without_emphasis(reply).strip().splitlines()
    if len(lines) <= 1:
        return [Statement(line, _is_bare(line)) for line in lines]
    # A line that names an option may lead or close a reply, unless it is one of a list.
    named = list(filter(_OPTION_LINE.match, lines))
    if len(named) == 1 and named[0] in (lines[0], lines[-1]):
        return [Statement(named[0], False)]
    return []


def _is_bare(text: str) -> bool:
    is_short = len(text) <= (40 if text.isascii() else 12) and len(text.split()) <= 4
    return is_short and not _PROSE.search(re.sub(r"\d:\d", "", text))


def _after_label(text: str) -> str:
    text = text.strip()
    for pattern in _SURROUNDED.values():
        if found := re.fullmatch(pattern, text):
            return found[1]
    return text


def marked_passage(reply: str, is_long: bool = False) -> str | None:
    """What stands in the last box, between tags or after a label.

    If it `is_long`, it may hold braces that do not pair, and blank lines.
    """
    if BOXED.search(reply):
        passage = _boxed_passage(reply, is_long)
    elif tagged := TAGGED.findall(reply):
        passage = tagged[-1]
    else:
        passage = _labelled_passage(reply, is_long)
    return None if passage is None else unwrapped(passage)


def only_fenced_block(reply: str) -> str | None:
    blocks = _FENCED.findall(reply)
    return blocks[0] if len(blocks) == 1 else None


def unwrapped(passage: str) -> str:
    """Without a fence around all of it, or LaTeX whose only job is to hold lines of text."""
    whole = passage.strip()
    if (fenced := _FENCED.fullmatch(whole)) and "```" not in fenced[1]:
        return _trimmed(fenced[1])
    rows = _ROW_BREAK.split(_ROWS_ENVIRONMENT.sub("", whole).strip())
    lines = [_text_within(row) for row in rows if row]
    if lines and None not in lines:
        return "\n".join(_ESCAPED_SIGN.sub(r"\1", line or "") for line in lines).strip()
    return _trimmed(passage)


def _trimmed(passage: str) -> str:
    """A block keeps the indent of its first line."""
    lines = passage.rstrip().lstrip("\r\n")
    is_padded = re.match(r" \S", passage)
    return lines if "\n" in lines and not is_padded else lines.strip()


def _text_within(row: str) -> str | None:
    opening = _TEXT_COMMAND.match(row)
    is_whole = opening and _is_one_group(row[opening.end() - 1 :])
    return row[opening.end() : -1] if opening and is_whole else None


def _boxed_passage(reply: str, is_long: bool) -> str | None:
    """A text's own braces need not pair, so the reply's very last one may be the box's."""
    spans, ending = boxes(reply), reply.rstrip(" \n$.")
    start = spans[-1][0] if spans else list(BOXED.finditer(reply))[-1].end()
    is_open_text = not spans and ("\n" in reply[start:] or ending.endswith("\\}"))
    remark = ending[spans[-1][1] + 1 :] if spans else ""
    has_closed = bool(spans) and _is_one_group("{" + remark + "}")
    if ending.endswith("}") and (is_long or is_open_text) and not has_closed:
        return ending[start:-1]
    return reply[start : spans[-1][1]] if spans else None


def _labelled_passage(reply: str, is_long: bool) -> str | None:
    reply = _BOLD_LABEL.sub(r"\1:", reply)
    labels = list(_LABELS.finditer(reply))
    if not labels:
        return None
    rest = reply[labels[-1].end() :]
    if is_long:
        # A worksheet that is being transcribed may have such labels of its own.
        is_ours = "final" in labels[-1][0].lower() or not reply[: labels[-1].start()].strip()
        return rest if is_ours or (len(labels) == 1 and rest.startswith("\n")) else None
    if fenced := _FENCED.match(rest.lstrip()):
        return fenced[0]
    first, *others = _BLANK_LINE.split(rest.strip())[0].split("\n")
    is_remark = not rest.startswith("\n") and any(map(_SENTENCE_END.search, others))
    return first if is_remark else "\n".join([first, *others])
