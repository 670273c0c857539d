"""Reading the answer off a reply, and matching it to the options."""

import re
import unicodedata
from collections.abc import Sequence

from .equivalence import answer_class, plain_text, without_emphasis
from .options import LETTERS, typed_options
from .vote_keys import vote_key

MAX_ANSWER_LENGTH = 1000

_BOXED = re.compile(r"\\boxed\s*\{")
_BRACE = re.compile(r"\\.|[{}]", re.DOTALL)
_TAGGED = re.compile(
    r"(?:<answer>|<\|begin_of_box\|>)((?:(?!<answer>|<\|begin).)*?)(?:</answer>|<\|end_of_box\|>)",
    re.DOTALL,
)
_CHINESE_LABEL = r"(?:最终|最終|正确|正確)?答案"
_LABELLED = re.compile(
    rf"(?:(?:^\W{{0,8}}answer|\b(?:final|correct) answer|{_CHINESE_LABEL}[是为為]?)[\" ]*[:\uff1a]"
    r"|【答案】)[ \t]*(\n\s*(?:\(?[A-Z][.)] .+\n?){2,}|\s*.+)",
    re.IGNORECASE | re.MULTILINE,
)
_STATED = re.compile(
    r"(?:\b(?:answer|(?:correct|best|right) (?:option|choice)) is:?"
    r"|(?:答案|正确的?选项)(?:应该?)?[是为為选]"
    r"|(?:[故应我]|所以|因此)选择?"
    r"|\b(?=(?:option|choice) \(?[a-z]\)? is (?:the )?(?:correct|right)))\s*(.+)",
    re.IGNORECASE,
)
_PREFIX = rf"(?:(?:option|choice|answer)s?:? |{_CHINESE_LABEL}:? ?|选项:? ?|選項|选)?"
_AFTER_LETTER = (
    r"[)\]】.:。、,]+| ?[-–—] |选项|项| ?(?=\()| (?=because|since|is (?:the )?(?:correct|right))"
)
_LETTERED = re.compile(rf"{_PREFIX}[(\[【]?([a-z])(?:({_AFTER_LETTER}) ?| |$)(.*)", re.IGNORECASE)
_SECOND_LETTER = re.compile(
    r"^(?:,|or|and|或|和)? ?\(?[A-Z](?:[).,。、]|$)|(?: or | and |或者?|和)\(?[A-Z](?:[).:] ?\w|$)"
)
_LETTER = r"\(?[A-Z]\)?"
_LISTED = re.compile(rf"{_LETTER}(?:(?: ?[,、和] ?(?:and )?| and ){_LETTER})+[.。]?")
_LOOSELY_LISTED = re.compile(rf"{_LETTER}(?:[ ,;&+]+{_LETTER})+[.。]?")
_ASKS_FOR_ORDER = re.compile(
    r"\b(?:order(?:ed)?|sequence|rank|sort|arrange|path|route|respectively)\b|顺序|排[序列]|依次",
    re.IGNORECASE,
)
_ASKS_FOR_ALL = re.compile(r"\b(?:select|choose|tick) all\b|all that apply|多选", re.IGNORECASE)
_IS_PROSE = re.compile(
    r"\b(?:i|me|let|sorry|can ?not|can't|unable|unclear|unknown|not|no answer|zoom\w*|look\w*)\b"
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


def asks_for_order(question: str) -> bool:
    return bool(_ASKS_FOR_ORDER.search(question) and not _ASKS_FOR_ALL.search(question))


def match_letters(answer: str, options: Sequence[str], ordered: bool = False) -> str | None:
    """One option's letter, or several as "A, C". They are a set, unless they are `ordered`."""
    is_an_option = answer_class(answer) in map(answer_class, options)
    letters = [] if is_an_option else _several(answer, options)
    return ", ".join(letters if ordered else sorted(letters)) or match_option(answer, options)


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
        return [(tagged[-1], True), *_statements(tagged[-1])]
    rest = without_emphasis(rest)
    labelled = list(_LABELLED.finditer(rest))[-1:]
    prose = _STATED.findall(rest, labelled[0].start() if labelled else 0)[-1:]
    # Prose is trusted where the options can check it, or where it is as short as an answer.
    stated = [(text.rstrip(".。 "), not labelled and _is_bare(text)) for text in prose]
    if found := [*marked, *stated, *((_unquoted(m[1]), True) for m in labelled)]:
        return found
    lines = rest.strip().splitlines()
    if len(lines) <= 1:
        return [(line, _is_bare(line)) for line in lines]
    # A line that names an option may lead or close a reply, unless it is one of a list.
    named = [line for line in lines if re.match(r"\W{0,3}[A-Z](?:[.):、]|\W*$)", line)]
    return [(line, False) for line in named if len(named) == 1 and line in (lines[0], lines[-1])]


def _is_bare(text: str) -> bool:
    is_short = len(text) <= (40 if text.isascii() else 12) and len(text.split()) <= 4
    return is_short and not _IS_PROSE.search(re.sub(r"\d:\d", "", text))


def _unquoted(text: str) -> str:
    """As in a line of JSON."""
    quoted = re.fullmatch(r'"([^"]+)"(?:\s*[,}].*|\.)?', text := text.strip())
    return quoted[1] if quoted else text


def _several(answer: str, options: Sequence[str]) -> list[str]:
    """With no options in the text they may be in the picture, but D&G is then a name."""
    text = re.sub(f"(?i)^{_PREFIX}", "", _narrow(answer))
    letters, texts = re.findall("[A-Z]", text), dict(zip(LETTERS, options, strict=False))
    _, *spelt = re.split(r"(?:^|[,;]? (?:and )?)\(?([A-Z])[.):] ", text)
    pairs = list(zip(spelt[::2], spelt[1::2], strict=True))
    if pairs and all(k in texts and vote_key(said) == vote_key(texts[k]) for k, said in pairs):
        letters, is_list = spelt[::2], True
    else:
        is_loose = _LOOSELY_LISTED.fullmatch(text) or text == "".join(sorted(letters))
        is_list = bool(_LISTED.fullmatch(text) or (options and is_loose))
    are_options = len(set(LETTERS[: len(options) or 8]) & set(letters)) == len(letters)
    return letters if is_list and are_options and len(letters) > 1 else []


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
    if answer_class(rest.strip("().。")) == answer_class(own := options[letters.index(letter)]):
        return letter
    # "B. a red car" is B, unless the text is another option's or it goes on to a second letter.
    second = _SECOND_LETTER.search(rest)
    ambiguous = by_text(rest) not in (None, letter) or (second and second[0] not in own)
    return letter if mark is not None and not ambiguous else None
