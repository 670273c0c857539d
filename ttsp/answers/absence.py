"""The answer that a document does not hold what was asked. All its wordings vote together."""

import re

from ..records import Reading, Trace
from .dressing import as_written, plain_text
from .statements import statements

KEY = ["not in the document", ""]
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


def says_absent(answer: str) -> bool:
    if len(answer) > LONGEST:
        return False
    plain = " ".join(plain_text(answer).casefold().replace("’", "'").split())
    return bool(_SAYS_ABSENT.fullmatch(_ASIDE.sub("", plain.strip(" .。!\"'*"))))


def read(reply: str) -> Reading | None:
    firm = next((as_written(one.text) for one in statements(reply) if one.is_firm), "")
    return Reading(answer=firm, vote_key=list(KEY)) if says_absent(firm) else None


def is_absent(trace: Trace) -> bool:
    return trace.get("vote_key") == KEY
