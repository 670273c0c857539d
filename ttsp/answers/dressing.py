"""Taking off the LaTeX and Markdown in which a model dresses an answer."""

import re

# \text{Hop Inn}
_WRAPPER = re.compile(
    r"""
    \\ (?: text(?:bf|it|rm|tt|sf|normal)? | math(?:rm|bf|it|sf|tt)
         | operatorname | mbox | boxed | emph )
    \s* \{ ( (?: [^{}] | \{[^{}]*\} )* ) \}
    """,
    re.VERBOSE,
)
# \left, \( or \!
_LAYOUT = re.compile(r"\\ (?:left|right|displaystyle) (?![a-zA-Z]) | \\ [()\[\]!]", re.VERBOSE)
# **red**. But 2**3 is a power, 138****5678 a masked number, and *123*4# a dialling code.
_EMPHASIS = re.compile(
    r"""
    (?<![*0-9A-Za-z)]) (\*\*?)
    (?=[^*\s]) ([^*\n]{1,1000})
    \1 (?! \* | (?<!\*\*)\d )
    """,
    re.VERBOSE,
)
# The tie of 5~\text{cm}, which is a space. In 9~18 it is a range.
_TIE = re.compile(r"~ (?=\\) | (?<=[{}]) ~", re.VERBOSE)
# $x+1$. But $5-$9 is money.
_MATHS = re.compile(r"(?<![\\$\d]) (\$\$?) ([^$]+) (?<!\\) \1 (?![\d$])", re.VERBOSE)
# \, or \quad
_SPACE = re.compile(r"(?: \\[,;: ] | \\q?quad | \s )+", re.VERBOSE)
# ^{\circ}
_DEGREES = re.compile(r"\^ \s* (?: \\circ | \{ \s* \\circ \s* \} ) | \\degree", re.VERBOSE)
_ESCAPED_SIGN = re.compile(r"\\([%$&#_])")
_SIZED_FRACTION = re.compile(r"\\[dt]frac")
_TIE_MARK = "\uf000"
_TIE_BETWEEN_NUMBERS = re.compile(rf"(?<=\d){_TIE_MARK}(?=-?\d)")
_DEEPEST_WRAPPING = 4

_DRESSED = re.compile(
    r"""
      \\ [A-Za-z_&\#,;!] | \{,\} | \d [ ]? \\ [% ] | \\ \$ [ ]? [\d.]         # But not \( or \$HOME
    | ^ \\ [(\[] .* \\ [)\]] $
    | (?<![^\s(]) \$\$? [^$\s] (?: [^$]* [^$\s] )? \$\$? (?![^\s.,;)])   # $x$, but not $SRC/$NAME
    | (?<!\S) \*\* \w [^*]* \*\*                                        # **red**, but not *.py *.md
    """,
    re.VERBOSE,
)
_PATH_OR_PATTERN = re.compile(
    r"""
      \b [A-Za-z] : \\ | ^ \\\\ \w | % \\ \w     # C:\_build, \\server or %TEMP%\x
    | \\ [.+*?/^|-] | ^ \^ | \\ \] [+*?]        # ^a\.b
    | ^ [a-z]{2,} [ ] (?: \S+ [ ] )?? --? [a-z]   # find . -exec
    """,
    re.VERBOSE,
)
_COMMAND = re.compile(r"\\([A-Za-z]+)")
# With any other command, an answer is shown as it is, which does no harm if it is LaTeX after all.
_COMMANDS = """
    frac dfrac tfrac sqrt left right displaystyle quad qquad circ degree cdot times div pm mp
    le leq ge geq ne neq approx sim infty pi alpha beta gamma delta theta lambda mu sigma omega
    Delta Omega sin cos tan log ln angle triangle overline vec cup cap in to rightarrow ldots dots
"""
_LATEX_COMMANDS = set(_COMMANDS.split())


def without_emphasis(text: str) -> str:
    return _EMPHASIS.sub(r"\2", text)


def plain_text(answer: str) -> str:
    """An answer without its LaTeX and Markdown dressing."""
    text = _TIE.sub(_TIE_MARK, answer)
    for _ in range(_DEEPEST_WRAPPING):
        text = _WRAPPER.sub(r"\1", text)
    text = _TIE_BETWEEN_NUMBERS.sub("~", text).replace(_TIE_MARK, " ")
    text = without_emphasis(_LAYOUT.sub("", text))
    text = _SPACE.sub(" ", text).strip()
    text = _MATHS.sub(r"\2", text)
    text = _DEGREES.sub("°", text)
    text = _ESCAPED_SIGN.sub(r"\1", text.replace("{,}", ","))
    return _SIZED_FRACTION.sub(r"\\frac", text).strip()


def as_written(answer: str) -> str:
    """A short answer to be shown. Only what is surely dressing goes: a path or a command stays."""
    text = answer.strip()
    if emphasised := _EMPHASIS.fullmatch(text):
        text = emphasised[2]
    if _is_code(text):
        return text
    return plain_text(text) if _DRESSED.search(text) else text


def _is_code(text: str) -> bool:
    if _WRAPPER.search(text):
        return False
    commands = set(_COMMAND.findall(text))
    return bool(_PATH_OR_PATTERN.search(text) or commands - _LATEX_COMMANDS)
