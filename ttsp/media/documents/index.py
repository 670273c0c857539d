"""Ranking texts by their words, with SQLite's BM25."""

import re
import sqlite3
import threading
import unicodedata
import weakref
from collections.abc import Sequence
from itertools import pairwise

MOST_TERMS = 64

# Thai, Japanese, Chinese and Korean, whose words have no spaces, or have endings joined on.
_LETTER = r"[\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff\uac00-\ud7af]"
_UNSPACED = re.compile(rf"{_LETTER}(?:\s*{_LETTER})*")
# It may break a word, or be a code's own, so both readings are indexed.
_HYPHEN_AT_LINE_END = re.compile(r"(?<!\w)(\w*+)[\x02\xad\ufffe]\s*(\w*)")
_UNSTORABLE = re.compile(r"[\0\ud800-\udfff]")
# A number that follows a letter or is followed by one, so that D14 is found as D-14.
_NUMBER = re.compile(r"\d+")
_WORD = re.compile(r"[^\s\"]*\w[^\s\"]*")
_POSSESSIVE = re.compile(r"['’]s\b")
_IDLE_WORDS = frozenset(
    """a about according all an and answer any are as at based be by can could did do document does
    e.g for format from give has have how i if in is it its list many me much of on or page please
    should show shown tell than that the their there these this to was we were what when where which
    who why will with would write you your""".split()  # noqa: SIM905
)


class Index:
    def __init__(self, texts: Sequence[str]) -> None:
        self._lock = threading.Lock()
        self._rows = sqlite3.connect(":memory:", check_same_thread=False)
        weakref.finalize(self, self._rows.close)
        self._rows.execute(
            "CREATE VIRTUAL TABLE texts USING fts5(words, content='', "
            "tokenize=\"porter unicode61 remove_diacritics 2 categories 'L* N* M*'\")"
        )
        rows = enumerate(map(_as_words, texts))
        self._rows.executemany("INSERT INTO texts(rowid, words) VALUES (?, ?)", rows)

    def ranked(self, query: str) -> list[int]:
        """The texts that have any of the query's words, the best first."""
        return self._matching(" OR ".join(_terms(query)))

    def with_phrase(self, query: str) -> list[int]:
        """Those that have all of it, in order."""
        words = _as_words(query, ends_runs=False).replace('"', " ")
        return self._matching(f'"{words}"')

    def best_first(self, query: str) -> list[int]:
        return list(dict.fromkeys([*self.with_phrase(query), *self.ranked(query)]))

    def _matching(self, expression: str) -> list[int]:
        if not expression:
            return []
        with self._lock:
            found = self._rows.execute(
                "SELECT rowid FROM texts WHERE texts MATCH ? ORDER BY rank, rowid", [expression]
            )
            return [number for (number,) in found]


def _as_words(text: str, ends_runs: bool = True) -> str:
    """A run with no spaces becomes its overlapping pairs, and then its last letter alone."""

    def pairs(run: re.Match[str]) -> str:
        letters = "".join(run[0].split())
        count = len(letters) if ends_runs else max(1, len(letters) - 1)
        return f" {' '.join(letters[at : at + 2] for at in range(count))} "

    if not text.isascii():
        text = _UNSPACED.sub(pairs, unicodedata.normalize("NFKC", text))
    text = _UNSTORABLE.sub(" ", text)
    if any(hyphen in text for hyphen in "\x02\xad\ufffe"):
        text = _HYPHEN_AT_LINE_END.sub(r"\1\2 \1 \2", text)
    return _NUMBER.sub(r" \g<0> ", text)


def _terms(query: str) -> list[str]:
    """Each is quoted, so that nothing in a query is read as FTS5's syntax."""
    plain = _POSSESSIVE.sub("", unicodedata.normalize("NFKC", query).casefold())
    terms = []
    for run in _UNSPACED.findall(plain):
        pairs = _as_words(run, ends_runs=False).split()
        terms += [f'"{pair}"' + "*" * (len(pair) == 1) for pair in pairs]
    words = _WORD.findall(_UNSPACED.sub(" ", plain))
    telling = [word for word in words if word.strip("?.,:;!()'") not in _IDLE_WORDS]
    for word in telling if telling or terms else words:
        parts = re.findall(r"\w{3,}", spaced := _as_words(word))  # FY2018 also asks for 2018.
        terms += [f'"{term}"' for term in ([spaced, *parts] if parts != [spaced] else parts)]
    neighbours = (pair for pair in pairwise(words) if set(pair) <= set(telling))
    terms += [f'"{_as_words(" ".join(pair))}"' for pair in neighbours]
    distinct = {" ".join(re.findall(r"[^\s\"?.,:;!()]+", term)): term for term in terms}
    return list(distinct.values())[:MOST_TERMS]
