"""What a question asks for, as far as its words tell. English and Chinese are understood."""

import re
from functools import lru_cache

from ..records import FormName, Intent, Run, Trait
from .options import typed_options


def _phrases(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.VERBOSE | re.IGNORECASE | re.MULTILINE)


# In a question, "next to Copy" or "in HTML" is a part of what is asked about.
_IN_NO_QUESTION = r"(?! [^.?!]{0,300} [?] )"
# What leads up to the verb of "Could you please list them?". "The list price" has no such verb.
_COMMAND = rf"""
    (?: (?: ^ | [.?!] [ ] ) | \b (?: please | (?: can | could | would | will ) [ ] you ) [ ]
      | (?: [:,;] | \b (?: and | then | you [ ] to ) ) [ ] {_IN_NO_QUESTION} )
    (?: (?: please | briefly | just | now | carefully ) [ ] )*
"""
# Answer in a single word.
_BREVITY = _phrases(r"\b (?: (?:one|single) [ -] (?:word|number) | yes [ ] or [ ] no ) \b")
# How many glasses are there?
_COUNT = _phrases(
    r"""
    \b (?: how [ ] many | count | combien | wie [ ] viele | cu[aá]nt[oa]s | quant[ieoa]s? [ ] \w+
         | (?: the [ ] | total [ ] | ^ ) number [ ] of (?! [ ] (?: the | this | that ) \b ) ) \b
    | 有 (?:几|多少) | [几少] [个只辆张人]
    """
)
# Give the fields as JSON.
_JSON = _phrases(
    r"""
    \b (?: as | in | into | to | return | output | give | with | valid | only ) [ ]
    (?: an? [ ] | the [ ] )? json \b (?! [ ] file )
    | json [ ]? (?: object | format | 格式 ) | [以用为成] [ ]? json
    """
)
# Give the bounding box of the dog.
_BOX = _phrases(
    r"""
    \b (?: the | a | its | their ) [ ] (?: bounding [ -] box | bbox(?:_2d)? ) \b
       (?= [ ] (?: of | for | around | that | coordinates | in | as ) \b | [ ]? [.?:,] | $ )
    | \b draw [ ] a [ ] (?:box|rectangle) \b | \b (?:give|return) [ ] a [ ] box [.?!]? $
    | \b (?:give|return) [ ] (?:me[ ])? (?:a|the) [ ] box(?:es)? [ ] (?: of | for | around ) \b
    | \[ x1, [ ]? y1, | 边界框 | 框出
    """
)
# "What is in the bounding box?" gives a box, and asks for none.
_ABOUT_A_BOX = _phrases(r"\b (?: in | inside | within ) [ ] (?:the|this) [ ] (?:bounding|bbox)")
# "Is this file in JSON or XML?" names a form, and asks for none.
_YES_OR_NO = _phrases(
    r"(?: ^ | (?<=[.?!][ ]) ) (?: is | are | was | were | does | did | has ) \b [^.?!]{0,300} [?]"
)
_WHO_PRESSES = r"(?: (?: i | you | we | one | user | to ) [ ] )"
# Where do I click to save?
_POINT = _phrases(
    rf"""
      \b where \b [^.?!]{{0,60}} \b (?: click | {_WHO_PRESSES} (?: tap | press ) ) \b
    | (?: ^ | [.?!] [ ] ) (?:please[ ])? (?: (?:double|right) [ -] )? (?: click | tap ) \b
      (?! [^.?!]* (?: [.,] [ ] (?: what | which | how ) \b | \b or \b [^.?!]* [?] ) )
    | {_COMMAND} point [ ] (?: to | at ) [ ] the \b
    | \b the [ ] (?: pixel | click | screen ) [ ] (?: coordinates | position | location ) \b
    | \b (?: coordinates | position | location | point | centre | center ) \b [^.?!]{{0,80}}
      \b in [ ] pixels \b
    | 点击哪 | 哪里点击 | 像素坐标
    """
)
# Where is the save button?
_WHEREABOUTS = _phrases(
    rf"""
      \b (?: where | locate | find | detect | position | location | coordinates ) \b | 哪里 | 位置
    | \b bounding [ -] boxes \b
    | \b {_WHO_PRESSES} (?: click | tap | press ) \b
    """
)
# The vertex of a graph, and a town on a map, have coordinates of their own.
_OWN_COORDINATES = _phrases(
    r"""
    \b (?: graph | plot | chart | curve | function | axis | axes | vertex | origin | intersect\w*
         | line | triangle | circle | parabola | plane | grid | matrix | interval | range | value
         | latitude | longitude | gps | row | column ) s? \b
    """
)
# Transcribe this page.
_TRANSCRIPTION = _phrases(
    rf"""
      {_COMMAND} (?: transcribe | ocr | type [ ] (?:out|up) | write [ ] (?:out|down)
                   | copy [ ] (?: the | this | out ) ) \b
    | {_COMMAND} (?: read | extract | convert | give(?:[ ]me)? | return | output | reproduce ) \b
      [^.?!]{{0,30}}
      \b (?: text | page | table | letter | note | paragraph | document | everything | handwriting
           | the [ ] (?:source[ ])? code ) (?: [.?!] | $ | [ ] (?:in|on|from|of|to|as|into)\b )
    | {_COMMAND} read [ ] (?: this | it ) (?: [ ] (?: for | to ) [ ] me )? (?: [.?!] | $ )
    | \b what [ ] does [ ] (?: the | this ) [ ] (?: letter | note | page | paragraph ) [ ] say [?]
    | \b (?: as | in | into | to ) [ ] (?:an?[ ])? (?: markdown | latex | html | csv ) \b
      {_IN_NO_QUESTION}
    | \b (?: transcription | verbatim | (?: full | whole | entire | all(?:[ ]the)? ) [ ] text ) \b
    | 转录 | 抄写 | 全文 | (?:识别|提取) .{{0,8}} (?:文字|文本|表格|代码)
    """
)
# Describe the damage.
_DESCRIPTION = _phrases(
    rf"""
      {_COMMAND} (?: describe | explain | summari[sz]e | compare | translate | caption | assess
                   | tell [ ] me [ ] about | write [ ] an? ) \b
    | \b (?: a | detailed | short | brief ) [ ] (?: description | summary | explanation ) \b
      {_IN_NO_QUESTION}
    | ^ why \b | \b what (?: 's | [ ]is ) [ ] (?: wrong | happening | going [ ] on ) \b
    | 描述 | 解释 | 总结 | 概括 | 翻译 | 为什么
    """
)
# List the part numbers.
_LISTING = _phrases(
    rf"""
      {_COMMAND} (?: list (?! [ ] price ) | enumerate | itemi[sz]e ) \b
    | {_COMMAND} (?: name | give(?:[ ]me)? | find | read | extract | identify ) [ ]
      (?: all | every | each ) \b
    | \b (?: (?:a|in) [ ] list [ ] (?:of|format) | as [ ] a [ ] list ) \b
    | 列出 | 列举
    """
)
# Which parts are missing?
_SEVERAL = _phrases(
    r"""
      \b (?: what | which ) [ ] are [ ]
      (?: all \b | the [ ] (?!coordinates|dimensions|odds) \w+s [?] )
    | \b (?: what | which ) [ ] \w+[^\Ws]s [ ] (?: are | were | appear ) \b
    | 哪些
    """
)
# What does the sign say?
_WORDING = _phrases(
    r"""
    \b (?: says? | reads? | written | printed | text | title | named? | called | address | code
         | command | path | message | words? | number | heading | headline | label ) \b
    | 写的?[了是着] | 名[字称] | 地址 | 标题
    """
)
# From left to right.
_DIRECTION = _phrases(
    r"""
    \b (?: (?:left|right|top|bottom|first|\w+est) [ -] to [ -] (?:left|right|top|bottom|last|\w+est)
         | clockwise | steps | sorted | alphabetical\w* | chronological\w* ) \b
    | 从.到.
    """
)
_ANY_ORDER = _phrases(r"\b (?: (?:any|no[ ]particular) [ ] order | (?:the|this) [ ] order [?] )")

# Rank them by size.
_ORDER = _phrases(
    r"""
    \b (?: order(?:ed)? | sequence | rank | sort | arrange | path | route | respectively ) \b
    | 顺序 | 排[序列] | 依次
    """
)
_ALL_THAT_APPLY = re.compile(r"\b(?:select|choose|tick) all\b|all that apply|多选", re.IGNORECASE)

# Which firmware is installed?
_LABEL = _phrases(
    r"""
    \b (?: version | firmware | release | revision | date
         | (?:section|clause|figure|table) [ ] number
         | (?:what|which) [ ] (?:section|clause|figure|table) ) \b
    | 版本 | 日期 | 编号
    """
)
_FRACTION = _phrases(r"fraction | probabilit | proportion | \b ratio \b | 分之几 | 概率 | 比例")
# What is the serial number?
_CODE = _phrases(
    r"""
    \b (?: code | serial | plate | id | sku | vin
         | (?: part | model | order | invoice | seat | room | flight ) [ ] (?: number | no ) ) \b
    | 编号 | 型号 | 车牌 | 序列号
    """
)

# Each trait with the words that show it, and those that cancel it.
_TRAITS: list[tuple[Trait, re.Pattern[str], re.Pattern[str] | None]] = [
    ("count", _COUNT, None),
    ("all that apply", _ALL_THAT_APPLY, None),
    ("order", _ORDER, _ALL_THAT_APPLY),
    ("listing", _LISTING, None),
    ("description", _DESCRIPTION, None),
    ("transcription", _TRANSCRIPTION, None),
    ("wording", _TRANSCRIPTION, None),
    ("wording", _WORDING, _DESCRIPTION),
    ("place", _WHEREABOUTS, _OWN_COORDINATES),
    ("label", _LABEL, None),
    ("fraction", _FRACTION, None),
    ("code", _CODE, None),
]
_FORMS: list[tuple[re.Pattern[str], FormName]] = [
    (_JSON, "object"),
    (_BREVITY, "short"),
    (_BOX, "box"),
    (_POINT, "point"),
    (_TRANSCRIPTION, "text"),
    (_LISTING, "list"),
    (_DESCRIPTION, "text"),
    (_SEVERAL, "list"),
]


def form_asked_for(question: str) -> FormName:
    """`short` unless the question shows that it wants more."""
    if typed_options(question):
        return "short"
    question = _YES_OR_NO.sub("", _ABOUT_A_BOX.sub("", question))
    return next((form for pattern, form in _FORMS if pattern.search(question)), "short")


@lru_cache(maxsize=1024)
def read_intent(question: str) -> Intent:
    traits = {
        trait
        for trait, shown, cancelled in _TRAITS
        if shown.search(question) and not (cancelled and cancelled.search(question))
    }
    if ("order" in traits or _DIRECTION.search(question)) and not _ANY_ORDER.search(question):
        traits.add("sequence")
    return frozenset(traits)


def intent_of(run: Run) -> Intent:
    return frozenset(run["intent"]) if "intent" in run else read_intent(run["question"])
