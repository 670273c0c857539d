"""JSON as models write it: fenced, boxed, escaped for LaTeX, or slightly broken."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from .dressing import plain_text
from .statements import BOXED, TAGGED, marked_passage, only_fenced_block

DEEPEST_ANSWER = 16
_MOST_OPENINGS = 200
# The start of {"a": 1}, of {'a': 1} and of [{"a": 1}].
_OPENING = re.compile(r"""(?: \[ \s* )? \{ \s* ["'] [^"'\n]* ["'] \s* :""", re.VERBOSE)
# What is left of \boxed{"a": 1} when the box has taken its braces.
_BARE_MEMBERS = re.compile(r"""\s* " [^"\n]* " \s* :""", re.VERBOSE)
_ESCAPED_FOR_LATEX = re.compile(r"(?<!\\)\\([{}_%$&#])")
_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"', re.DOTALL)
_ANY_STRING = re.compile(rf"{_STRING.pattern}|'(?:[^'\\\n]|\\.)*+'", re.DOTALL)
_END_OF_A_KEY = re.compile(r"""["']\s*:""")
_ELLIPSIS = re.compile(r"\.\.|…|//|/\*|#|\betc\b")
_ESCAPE = re.compile(r"\\(?:u[0-9a-fA-F]{4}|.)", re.DOTALL)
# As in C:\Users and \frac. No answer means a form feed or a backspace.
_NO_ESCAPE = re.compile(r"\\[^\W\d_nrt]")
_SURROGATE = re.compile("[\ud800-\udfff]")


def as_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else as_json(value)


def json_in(reply: str, anywhere: bool = False) -> Any:
    """The object or array that a reply gives as its answer, or None.

    Unless it may stand `anywhere`, one in the middle of the prose is no answer.
    """
    is_marked = BOXED.search(reply) or TAGGED.search(reply)
    passages = [marked_passage(reply), marked_passage(reply, is_long=True)]
    passages += [only_fenced_block(reply), reply] if anywhere or not is_marked else []
    found = [passage.strip() for passage in passages if passage]
    for parse in (_parsed, _last_within if anywhere else _parsed, _repaired):
        for passage in found:
            value = parse(passage)
            if isinstance(value, dict | list) and is_storable(value, DEEPEST_ANSWER):
                return value
    return None


def closes_an_object(reply: str) -> bool:
    """It holds a JSON object that needs no repair."""
    return _last_within(reply) is not None


def is_storable(value: object, depth: int) -> bool:
    """Checkpoints and strict JSON hold no NaN, huge integer, lone surrogate or deep nest."""
    if isinstance(value, dict | list):
        parts = [*value, *value.values()] if isinstance(value, dict) else value
        return depth > 0 and all(is_storable(part, depth - 1) for part in parts)
    if isinstance(value, str):
        return not _SURROGATE.search(value)
    return not isinstance(value, int | float) or abs(value) < 2**63


def _whole_number(digits: str) -> int | str:
    """One too long to store is an account number or the like, and keeps its digits as text."""
    return int(digits) if len(digits) < 19 else digits


def _members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if any(members[key] is not value and members[key] != value for key, value in pairs):
        raise ValueError("A key has two values, and one of them would be lost.")
    return members


_decoder = json.JSONDecoder(
    strict=False,
    parse_int=_whole_number,
    parse_constant=lambda name: None,
    object_pairs_hook=_members,
)


def _spellings(passage: str) -> list[str]:
    texts = [passage]
    if "\\" in passage:
        texts += [_ESCAPED_FOR_LATEX.sub(r"\1", text) for text in (passage, plain_text(passage))]
        texts = [_STRING.sub(_with_meant_backslashes, text) for text in texts]
    return [f"{{{text}}}" if _BARE_MEMBERS.match(text) else text for text in texts]


def _with_meant_backslashes(string: re.Match[str]) -> str:
    """If one backslash of a string is plainly no escape, then neither is that of `\\new`."""
    if not any(map(_NO_ESCAPE.fullmatch, _ESCAPE.findall(string[0]))):
        return string[0]
    return _ESCAPE.sub(lambda found: "\\" * found[0][1].isalpha() + found[0], string[0])


def _parsed(passage: str) -> Any:
    for text in _spellings(passage):
        with suppress(ValueError, RecursionError):
            return _decoder.decode(text)
    return None


def _last_within(passage: str) -> Any:
    """Only if each object that opens also closes: a part of a broken one is no answer."""
    value, at = None, 0
    for _ in range(_MOST_OPENINGS):
        if not (opening := _OPENING.search(passage, at)):
            break
        try:
            value, at = _decoder.raw_decode(passage, opening.start())
        except (ValueError, RecursionError):
            return None
    return value


def _repaired(passage: str) -> Any:
    from json_repair import loads

    for text in _spellings(passage):
        if _OPENING.match(text) and text.endswith(("}", "]")):
            with suppress(ValueError, RecursionError):
                value = loads(text)
                if _is_only_punctuation(text, value):
                    return value
    return None


def _is_only_punctuation(text: str, repaired: Any) -> bool:
    """A repair may mend quotes and commas. It may not change a number, or hide missing rows."""
    bare = _ANY_STRING.sub(":", text)
    if _ELLIPSIS.search(bare) or any(bare.count(a) != bare.count(b) for a, b in ("[]", "{}")):
        return False
    parts = list(_parts_of(repaired))
    keys = sum(len(part) for part in parts if isinstance(part, dict))
    if len(_END_OF_A_KEY.findall(text)) > keys:  # A string swallowed some.
        return False
    numbers = [part.strip() for part in re.split(r"[\[\]{}:,\n]", bare) if re.search(r"\d", part)]
    return list(map(json.loads, numbers)) == [part for part in parts if type(part) in (int, float)]


def _parts_of(value: Any) -> Iterator[Any]:
    """The value, and all that it holds at any depth."""
    yield value
    if isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _parts_of(part)
