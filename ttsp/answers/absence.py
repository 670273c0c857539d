"""The two ways to decline: the thing is not there, or the model cannot tell."""

import re

from ..records import Reading, Trace
from .base import Asked
from .dressing import as_written, plain_text
from .intent import read_intent
from .likeness import FILLER_WORDS, words_of
from .lists import NOTHING
from .short import keyed
from .statements import statements
from .vote_keys import ABSENT, UNSURE

NOT_THERE = "Not there"
"""The one wording that the prompts ask for, where there are no pages."""
LONGEST = 160

# Not in the document. It is not mentioned in the report. The page does not say. 文档中未提及
_NOT_IN_THE_DOCUMENT = re.compile(
    r"""
      (?: [\w' -]{1,60} [ ] )? not [ ] (?: (?: found | mentioned | stated ) [ ] )? in [ ] the [ ]
      (?: provided [ ] )? (?: document | report | page | image ) s?
    | the [ ] (?: document | report | page ) [ ] does [ ] not [ ] (?: say | mention ) [^.;,]*
    | not [ ] (?: mentioned | answerable ) | unanswerable | (?: 文档中 )? 未提及
    """,
    re.VERBOSE,
)
# The prompt's own phrase, and its few commonest other wordings.
_CANNOT_TELL = re.compile(
    r"""
      (?: i [ ] )? (?: can [ ]? not | can't ) [ ] (?: tell | be [ ] determined )
      (?: [ ] from [ ] the [ ] [\w ]{1,30} )?
    | (?: i [ ] )? (?: don't | do [ ] not ) [ ] know
    | unreadable | illegible | unclear | 无法确定
    """,
    re.VERBOSE,
)


def says_absent(answer: str, question: str = "") -> bool:
    if len(answer) > LONGEST:
        return False
    return _only_denies(answer, question) or bool(_NOT_IN_THE_DOCUMENT.fullmatch(_bare(answer)))


def says_cannot_tell(answer: str) -> bool:
    return len(answer) <= LONGEST and bool(_CANNOT_TELL.fullmatch(_bare(answer)))


def _bare(answer: str) -> str:
    return " ".join(plain_text(answer).casefold().replace("’", "'").split()).strip(" .。!\"'*")


def _only_denies(answer: str, question: str) -> bool:
    """As "Not there" does, or "There is no dog" to a question about a dog.

    A bare "No parking" may be what a sign says, so it denies only where a count was asked for.
    """
    words = words_of(plain_text(answer))
    denial, *rest = [word for word in words if word not in FILLER_WORDS] or [""]
    is_a_sentence = len(words) > 1 + len(rest)
    if denial == "no" and (is_a_sentence or "count" in read_intent(question)):
        asked = {word.removesuffix("s") for word in words_of(question)}
        return bool(rest) and all(word.removesuffix("s") in asked for word in rest)
    return denial == "not" and not rest and is_a_sentence


def read(reply: str, asked: Asked) -> Reading | None:
    firm = next((as_written(one.text) for one in statements(reply) if one.is_firm), reply.strip())
    if says_cannot_tell(firm):
        return Reading(answer=firm, vote_key=list(UNSURE))
    is_no_place = asked.form in ("point", "box") and (firm == "[]" or NOTHING.fullmatch(firm))
    if not (is_no_place or says_absent(firm, asked.question)):
        return None
    is_of_a_document = any("page" in picture for picture in asked.pictures)
    if asked.form == "list" and not is_of_a_document:
        return Reading(answer="None", form="list", value=[])
    if "count" in asked.intent and not is_of_a_document and _only_denies(firm, asked.question):
        return keyed("0", asked.intent)
    return Reading(answer=firm, vote_key=list(ABSENT))


def is_absent(trace: Trace) -> bool:
    return trace.get("vote_key") == list(ABSENT)


def declines(trace: Trace) -> bool:
    return is_absent(trace) or trace.get("vote_key") == list(UNSURE)
