"""Reading the answer off a reply, and matching it to the options."""

import re
import unicodedata
from collections.abc import Sequence

from .equivalence import answer_class, plain_text
from .options import LETTERS, typed_options
from .vote_keys import vote_key

MAX_ANSWER_LENGTH = 1000

_BOXED = re.compile(r"\\boxed\s*\{")
_BRACE = re.compile(r"\\.|[{}]", re.DOTALL)
_TAGGED = re.compile(r"<answer>((?:(?!<answer>).)*?)</answer>", re.DOTALL)
_CHINESE_LABEL = r"(?:最终|最終|正确|正確)?答案"
_LABELLED = re.compile(
    rf"(?:^[#*>\- ]*(?:(?:final|correct) )?answer|{_CHINESE_LABEL}[是为為]?)"
    r"[* ]*[:\uff1a][*\s]*(.+)",
    re.IGNORECASE | re.MULTILINE,
)
_STATED = re.compile(
    r"(?:\b(?:answer|correct (?:option|choice)) is:?|答案(?:应该?)?[是为為选]|[故应]选择?)\s*(.+)",
    re.IGNORECASE,
)
_PREFIX = rf"(?:(?:option|choice|answer)s?:? |{_CHINESE_LABEL}:? ?|选项:? ?|選項|选)?"
_LETTERED = re.compile(
    _PREFIX + r"[(\[【]?([a-z])(?:([)\]】.:。、]+| ?[-–—] |选项|项) ?| |$)(.*)", re.IGNORECASE
)
_SECOND_LETTER = re.compile(
    r"^(?:,|or|and|或|和)? ?\(?[A-Z](?:[).,。]|$)|(?: or | and |或者?|和)\(?[A-Z](?:[).:] ?\w|$)"
)
_SEVERAL = re.compile(r"\(?[A-Z]\)?(?:(?: ?[,、;&+和] ?(?:and )?| and | )\(?[A-Z]\)?)+[.。]?")
_ASKS_FOR_ORDER = re.compile(
    r"\b(?:order(?:ed)?|sequence|rank|sort|arrange|path|route|respectively)\b|顺序|排[序列]|依次",
    re.IGNORECASE,
)
_IS_PROSE = re.compile(
    r"\b(?:i|me|sorry|can ?not|can't|unable|unclear|unknown|not)\b|[:?<\n]"
    r"|[无無我]|抱歉|不[能清确]",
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
    is_set = not _ASKS_FOR_ORDER.search(question)
    statements = [s for s in _statements(reply) if len(s[0]) <= MAX_ANSWER_LENGTH]
    for text, _ in statements:
        if letters := match_option(text, known) or (is_set and match_several(text, known)):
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
    elif _BOXED.search(reply):
        return []
    elif tagged := _TAGGED.findall(reply):
        return [(tagged[-1], True)]
    labelled = list(_LABELLED.finditer(rest))[-1:]
    # Prose is trusted only where the options can check what it says.
    prose = _STATED.findall(rest, labelled[0].start() if labelled else 0)[-1:]
    found = [*marked, *((text, False) for text in prose), *((m[1], True) for m in labelled)]
    if found:
        return found
    whole = reply.strip()
    is_bare = len(whole) <= (40 if whole.isascii() else 12) and len(whole.split()) <= 4
    is_bare &= not _IS_PROSE.search(re.sub(r"\d:\d", "", whole))
    last_line = whole.rpartition("\n")[2]
    # Below other lines, "D. It is blue" may only end a list of the options.
    return [(last_line, is_bare)] if last_line == whole or len(last_line) <= 8 else []


def match_several(answer: str, options: Sequence[str]) -> str | None:
    """A set of letters, as "A, C". With no options in the text, they may be in the picture."""
    text = re.sub(f"(?i)^{_PREFIX}", "", _narrow(answer))
    letters = re.findall("[A-Z]", text)
    is_run = bool(options) and text == "".join(sorted(set(letters))) and len(letters) > 1
    allowed = set(LETTERS[: len(options) or 8])
    if (is_run or _SEVERAL.fullmatch(text)) and len(allowed & set(letters)) == len(letters):
        return ", ".join(sorted(letters))
    return None


def _narrow(answer: str) -> str:
    """Full-width letters and marks as ASCII, for matching only."""
    return unicodedata.normalize("NFKC", plain_text(answer))


def match_option(answer: str, options: Sequence[str]) -> str | None:
    """The letter of the option that `answer` names by letter, by text or by both."""
    letters = LETTERS[: len(options)]

    def by_text(text: str) -> str | None:
        for key in (
            plain_text,
            answer_class,
            vote_key,
        ):  # Options may differ only in case or dressing.
            keys: list[object] = list(map(key, options))
            if key(text) in keys:
                return letters[keys.index(key(text))]
        return None

    lettered = _LETTERED.fullmatch(_narrow(answer))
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
