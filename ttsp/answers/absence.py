"""The answer that a thing is not there. All its wordings vote together."""

import re

from ..records import Reading, Trace
from .base import Asked
from .dressing import as_written, plain_text
from .likeness import FILLER_WORDS, words_of
from .lists import NOTHING
from .short import keyed
from .statements import statements
from .vote_keys import ABSENT

KEY = list(ABSENT)
NOT_THERE = "Not there"
"""The one wording that the prompts ask for, where there are no pages."""
LONGEST = 160

_SOURCE = r"""
    (?: (?: the | this | these | any ) [ ] )? (?: (?: provided | given | shown | available ) [ ] )?
    (?: document | doc | pdf | report | file | text | page | slide | image | information ) s?
    (?: [ ] (?: provided | given | shown ) )?
"""
_TOLD = r"(?: found | mentioned | stated | specified | disclosed | determined | answer(?:ed|able) )"
# "The battery is not included" is an answer, so these need the document named.
_HELD = rf"(?: {_TOLD} | provided | given | included | listed | shown | present | available )"
_WHERE = rf"(?: anywhere [ ] )? (?: in | from | on | based[ ]on ) [ ] {_SOURCE}"
_ASIDE = re.compile(r"[ ]?(?:\(.*\)|[;:] .*|[,.] (?:it|the|which) .*)$")
_SUBJECT = r"(?: (?: it | this | that | (?: the | this | that ) [ ] [\w' -]{1,60}? ) [ ] )"
_NOT = r"(?: (?:is|are|was) (?: [ ]not | n't ) | (?:can[ ]?not|can't|could[ ]not) [ ]be )"
_MATTER = r"(?: information | mention ) (?: [ ] (?: about | of | on ) [ ] [\w' -]{1,60}? )?"
# Not in the document. It is not mentioned. The report does not say. Unanswerable. 文档中未提及
_SAYS_ABSENT = re.compile(
    rf"""
      (?: {_SUBJECT}? {_NOT} | (?: it's [ ] | information [ ] | answer [ ] )? not ) [ ]
      (?: (?: {_HELD} [ ] )? {_WHERE} | {_TOLD} )
    | (?: the [ ] )? (?: information | answer ) [ ] (?: is [ ] )? not [ ] {_HELD}
    | i [ ] (?: could | can | did ) (?: [ ]?not | n?'t ) [ ] find [ ] [\w' -]{{1,60}}? {_WHERE}
    | {_SOURCE} [ ] (?: does | do ) (?: [ ]not | n't ) [ ]
      (?: say | state | mention | specify | provide | give | contain | include | list | show )
      (?: [ ] [^.;,]{{1,80}} )?
    | (?: there[ ]is[ ] )? (?: no | not[ ]enough | insufficient ) [ ] (?: such[ ] | relevant[ ] )?
      {_MATTER} (?: (?:[ ]is)? [ ] {_HELD} )? (?: [ ] in [ ] {_SOURCE} )?
    | {_SOURCE} [ ] (?: contains? | has | have | gives? | provides? | makes? ) [ ] no [ ] {_MATTER}
    | unanswerable
    | (?: 文档 | 文件 | 报告 | 文 )? 中? (?: 未 | 没有 )
      (?: (?: 提及 | 提到 | 找到 | 提供 | 说明 ) \w{{0,6}} | 相关 (?: 信息 | 内容 ) )
    | (?: (?: 文書 | 資料 ) には? )? 記載 (?: されていません | [がは]ありません | なし )
    | 不在 (?: 文档 | 文件 ) 中 | 无法 (?: 回答 | 确定 )
    """,
    re.VERBOSE,
)


def says_absent(answer: str, question: str = "") -> bool:
    if len(answer) > LONGEST:
        return False
    if _only_denies(answer, question):
        return True
    plain = " ".join(plain_text(answer).casefold().replace("’", "'").split())
    return bool(_SAYS_ABSENT.fullmatch(_ASIDE.sub("", plain.strip(" .。!\"'*"))))


def _only_denies(answer: str, question: str) -> bool:
    """As "Not there" does, or "No dog is visible" to a question about a dog. But not "No"."""
    words = words_of(plain_text(answer))
    denial, *rest = [word for word in words if word not in FILLER_WORDS] or [""]
    if denial == "no":
        asked = {word.removesuffix("s") for word in words_of(question)}
        return bool(rest) and all(word.removesuffix("s") in asked for word in rest)
    return denial == "not" and not rest and len(words) > 1


def read(reply: str, asked: Asked) -> Reading | None:
    firm = next((as_written(one.text) for one in statements(reply) if one.is_firm), reply.strip())
    is_no_place = asked.form in ("point", "box") and (firm == "[]" or NOTHING.fullmatch(firm))
    if not (is_no_place or says_absent(firm, asked.question)):
        return None
    is_of_a_document = any("page" in picture for picture in asked.pictures)
    if asked.form == "list" and not is_of_a_document:
        return Reading(answer="None", form="list", value=[])
    if "count" in asked.intent and not is_of_a_document and _only_denies(firm, asked.question):
        return keyed("0", asked.intent)
    return Reading(answer=firm, vote_key=list(KEY))


def is_absent(trace: Trace) -> bool:
    return trace.get("vote_key") == KEY
