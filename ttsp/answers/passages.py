"""Finding an answer of any length in a reply, exactly as it was written."""

import re

from .statements import BOXED, LABEL, TAGGED, box_end, box_ends

# ```python\nprint(1)\n```
_FENCED = re.compile(r"``` (?: [\w+-]* [ ]* \n | json )? (.*?) \s* ```", re.VERBOSE | re.DOTALL)
_LABEL = re.compile(rf"{LABEL} (?: \*\* [ ]* )?", re.VERBOSE | re.IGNORECASE | re.MULTILINE)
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


def boxes(reply: str) -> list[tuple[int, int]]:
    """The content of each outermost box. None at all if the last one is never closed."""
    ends, spans = box_ends(reply), list[tuple[int, int]]()
    for start, end in ends.items():
        if spans and start < spans[-1][1]:
            continue
        if end is not None:
            spans.append((start, end))
        elif start == next(reversed(ends)):
            return []
    return spans


def marked_passage(reply: str, is_long: bool = False) -> str | None:
    """What stands in the last box, between tags or after a label.

    If it `is_long`, it may hold braces that do not pair, and blank lines.
    """
    if BOXED.search(reply):
        passage = _boxed(reply, is_long)
    elif tagged := TAGGED.findall(reply):
        passage = tagged[-1]
    else:
        passage = _labelled(reply, is_long)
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
    is_whole = opening and box_end(row, opening.end()) == len(row) - 1
    return row[opening.end() : -1] if opening and is_whole else None


def _boxed(reply: str, is_long: bool) -> str | None:
    """A text's own braces need not pair, so the reply's very last one may be the box's."""
    spans, ending = boxes(reply), reply.rstrip(" \n$.")
    start = spans[-1][0] if spans else list(BOXED.finditer(reply))[-1].end()
    is_open_text = not spans and ("\n" in reply[start:] or ending.endswith("\\}"))
    remark = ending[spans[-1][1] + 1 :] if spans else ""
    has_closed = bool(spans) and box_end(remark + "}", 0) == len(remark)
    if ending.endswith("}") and (is_long or is_open_text) and not has_closed:
        return ending[start:-1]
    return reply[start : spans[-1][1]] if spans else None


def _labelled(reply: str, is_long: bool) -> str | None:
    reply = _BOLD_LABEL.sub(r"\1:", reply)
    labels = list(_LABEL.finditer(reply))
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
