"""Which of an answer's marks can change its meaning. Between digits, every mark can."""

import re

_RANGE, _GAP, _MINUS = "\uf000", "\uf001", "\uf002"  # They outlive the punctuation.

_EMAIL = re.compile(r"[\w.+-]+@[\w-]+\.[\w.-]+")
# +1 (555) 010-4477
_TELEPHONE = re.compile(
    r"""
    (?: \+? \d{1,3} [- ] )?
    \(? \d{2,4} \)? (?: [- ] \d{3,4} ){1,2} [- ] \d{4}
    """,
    re.VERBOSE,
)
# 1,200,000, but not the pair (1,200).
_THOUSANDS = re.compile(r"(?<![\d,(\[]) \d{1,3} (?:,\d{3})+ (?![\d,])", re.VERBOSE)
_INITIAL = re.compile(r"(?<![a-z])[a-z]\.")
_FORMULA = re.compile(
    r"""
      [=+^\\*<>]
    | ^ [(\[] .* , .* [)\]] $                          # (1, -2)
    | ^ [^a-z]* [xyzn] [^a-z]* $                       # 2-x
    | ^ [^a-z]* [a-z] (?: [^a-z]+ [a-z] )+ [^a-z]* $   # a-b
    """,
    re.VERBOSE,
)
_SPACE_BETWEEN_DIGITS = re.compile(r"(?<=\d) (?=\d)")
_DAY_OR_MONTH = r"""
    (?: (?: mon | tues? | wed(?:nes)? | thu(?:rs?)? | fri | sat(?:ur)? | sun ) (?:day)?
      | may | (?:jan|feb|mar|apr|jun|jul|aug|sep|oct|nov|dec) [a-z]*
      | 周. | 星期. )
"""
_START_OF_RANGE = re.compile(
    rf"""
      ( \b {_DAY_OR_MONTH} ) \.? [ ]? [-~] [ ]? (?= {_DAY_OR_MONTH} \b )   # mon-fri
    | ( \d [ ]? [a-z%]{{0,2}} )  [ ]? [-~] [ ]? (?= [-$€£.]? \d )          # 9am-5pm
    """,
    re.VERBOSE,
)
_MINUS_SIGN = re.compile(
    r"""
      (?<![^\W_\u4e00-\u9fff]) - (?= [$€£.]? \d )   # -5, but not a-5
    | ^ - [ ] (?=\d)                                # - 5
    | - (?= \d+ [.,] \d\d \b (?![.,]) )             # rm-5.00
    | - $ | (?<!\w{3}) (?<=\w) - (?=[ ])            # the blood group ab-
    """,
    re.VERBOSE,
)
# The middle of "1, 2" or "1 (2)".
_GAP_BETWEEN_NUMBERS = re.compile(r"(?<=\d) [ ,;、·•_()\[\]]+ (?=\.?\d)", re.VERBOSE)
_MARK = re.compile(
    r"""
    (?P<meaningful>
        (?<![^\W\d]) \.\d | \d:\d | \d['"!]   # 2.3, 2:3, 5'
      | ^ [a-z] '+ $                          # f'
      | ^ \( (?= [$€£.]? \d [^()]* \)$ )      # (234.50), a loss
      | \( (?= [$€£]? \d [\d.,]* %? \) )      # net (408) in May
    )
    | [-\s.,:;!?'"“”‘`_@()\[\]·•—。、「」《》] | ^/+ | /$
    """,
    re.VERBOSE,
)


def without_idle_marks(text: str) -> str:
    """`text` has been folded to lower case."""
    if _EMAIL.fullmatch(text):
        return text
    if _TELEPHONE.fullmatch(text):
        return re.sub(r"\D", "", text)
    text = _THOUSANDS.sub(lambda number: number[0].replace(",", ""), text)
    if _FORMULA.search(_INITIAL.sub("ab", text)):
        text = _SPACE_BETWEEN_DIGITS.sub(_GAP, text)
        return text.replace(" ", "").replace("、", ",")
    text = _START_OF_RANGE.sub(lambda span: (span[1] or span[2]) + _RANGE, text)
    text = _MINUS_SIGN.sub(_MINUS, text)
    text = _GAP_BETWEEN_NUMBERS.sub(_GAP, text)
    return _MARK.sub(lambda mark: mark["meaningful"] or "", text)
