"""Which options an answer names, by letter, by text or by both."""

import re
import unicodedata
from collections.abc import Sequence

from ..options import LETTERS
from .equivalence import answer_class, plain_text
from .vote_keys import vote_key

CHINESE_LABEL = r"(?:最终|最終|正确|正確)?答案"
_PREFIX = rf"(?:(?:option|choice|answer)s?:? |{CHINESE_LABEL}:? ?|选项:? ?|選項|选)?"
_AFTER_LETTER = (
    r"[)\]】.:。、,]+| ?[-–—] | ?选?项| ?(?=\()"
    r"| (?=because|since|is (?:the )?(?:correct|right))| ?(?=是?正确)"
)
_LETTERED = re.compile(
    rf"{_PREFIX}[(\[【]?([a-z])(?:({_AFTER_LETTER}) ?| |(?=[\u4e00-\u9fff])|$)(.*)", re.IGNORECASE
)
_SECOND_LETTER = re.compile(
    r"^(?:,|or|and|或|和)? ?\(?[A-Z](?:[).,。、]|$)|(?: or | and |或者?|和)\(?[A-Z](?:[).:] ?\w|$)"
)
_LETTER = r"\(?[A-Z]\)?"
_LISTED = re.compile(rf"{_LETTER}(?:(?: ?[,、和] ?(?:and )?| and ){_LETTER})+[.。]?")
_LOOSELY_LISTED = re.compile(rf"{_LETTER}(?:[ ,;&+]+{_LETTER})+[.。]?")
# What a list of letters may carry: a gloss in brackets, its own brackets, or a reason after it.
_AROUND_A_LIST = re.compile(
    r" ?\((?![A-Z]\))[^()]+\)|^(?:\[|\\?\{)|(?:\]|\\?\})$|[\"']"
    r"|(?<=[A-Z)])(?:,? ?(?:because|since|因为)|\. \w\w| are |[两三四]?[项个]|[都均]).*"
)
_ASKS_FOR_ORDER = re.compile(
    r"\b(?:order(?:ed)?|sequence|rank|sort|arrange|path|route|respectively)\b|顺序|排[序列]|依次",
    re.IGNORECASE,
)
_ASKS_FOR_ALL = re.compile(r"\b(?:select|choose|tick) all\b|all that apply|多选", re.IGNORECASE)


def asks_for_all(question: str) -> bool:
    return bool(_ASKS_FOR_ALL.search(question))


def asks_for_order(question: str) -> bool:
    return bool(_ASKS_FOR_ORDER.search(question)) and not asks_for_all(question)


def match_letters(answer: str, options: Sequence[str], ordered: bool = False) -> str | None:
    """One option's letter, or several as "A, C". They are a set, unless they are `ordered`."""
    is_an_option = answer_class(answer) in map(answer_class, options)
    letters = [] if is_an_option else _several(answer, options)
    return ", ".join(letters if ordered else sorted(letters)) or match_option(answer, options)


def _several(answer: str, options: Sequence[str]) -> list[str]:
    """With no options in the text they may be in the picture, but D&G is then a name."""
    text = re.sub(f"(?i)^{_PREFIX}", "", _narrow(answer))
    texts = dict(zip(LETTERS, options, strict=False))
    _, *spelt = re.split(r"(?:^|[,;]? (?:and )?)(?:- )?\(?([A-Z])(?:[.):] |\.(?=\w))", text)
    pairs = list(zip(spelt[::2], spelt[1::2], strict=True))
    if pairs and all(k in texts and vote_key(said) == vote_key(texts[k]) for k, said in pairs):
        letters, is_list = spelt[::2], True
    else:
        if options:
            text = re.sub(r"\b[a-z]\b", lambda letter: letter[0].upper(), text)
            text = _AROUND_A_LIST.sub("", text)
        letters = re.findall("[A-Z]", text)
        is_loose = _LOOSELY_LISTED.fullmatch(text) or text == "".join(sorted(letters))
        is_list = bool(_LISTED.fullmatch(text) or (options and is_loose))
    are_options = len(set(LETTERS[: len(options) or 8]) & set(letters)) == len(letters)
    return letters if is_list and are_options and len(letters) > 1 else []


def _narrow(answer: str) -> str:
    """For matching only: full-width marks as ASCII, and no tick or quotes around a letter."""
    text = unicodedata.normalize("NFKC", plain_text(answer)).strip("✅✔✓\ufe0f ")
    return re.sub(r"""^["'`_{\[]+([A-Z])["'`_}\]]+$""", r"\1", text)


def match_option(answer: str, options: Sequence[str]) -> str | None:
    """The letter of the option that `answer` names by letter, by text or by both."""
    letters = LETTERS[: len(options)]

    def by_text(text: str) -> str | None:
        # The strictest first, since options may differ only in case or dressing.
        for key in (plain_text, answer_class, vote_key):
            keys: list[object] = list(map(key, options))
            if key(text) in keys:
                return letters[keys.index(key(text))]
        return None

    lettered = _LETTERED.fullmatch(_narrow(answer))
    if lettered is None or lettered[1].upper() not in letters:
        # As in "steel (B)", or "steel, because it shines".
        named = re.fullmatch(r"(.+?)(?: \(([A-Z])\)\.?|,? because .*)", _narrow(answer))
        agreed = named and (found := by_text(named[1])) and named[2] in (None, found)
        return by_text(answer) or (found if agreed else None)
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
