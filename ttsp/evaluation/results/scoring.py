"""Whether an answer is right, by its benchmark's rule."""

import re
import threading
from fractions import Fraction
from functools import lru_cache
from importlib.util import find_spec

from ...answers.absence import says_absent, says_cannot_tell
from ...answers.equivalence import answer_class
from ...answers.intent import read_intent
from ...answers.letters import match_letters
from ...answers.options import typed_options
from ...answers.vote_keys import NO, same_answer, vote_key
from ...errors import InputError
from ...records import RunResult, Trace
from ..data.benchmarks import Benchmark
from ..data.example import Example
from .measures import Measure, form_to_score, measure

MATH_SECONDS = 5


def require_scorer(benchmark: Benchmark) -> None:
    if benchmark.rule == "math" and find_spec("math_verify") is None:
        raise InputError("Scoring mathematics needs TTSP's `eval` extra.")


def mark(
    example: Example, answer: str | None, result: RunResult, benchmark: Benchmark
) -> tuple[bool | None, Measure | None]:
    """Whether it is right, and for a longer form how nearly. `result` is the run that it is of."""
    form = form_to_score(example, result)
    measured = measure(example, answer, form, result["settings"].get("answer_as") == "list")
    if measured is None:
        return is_correct(example, answer, benchmark), None
    is_reworded = form == "text" and bool(is_correct(example, answer, benchmark))
    return measured.is_right or is_reworded, measured


def is_correct(example: Example, answer: str | None, benchmark: Benchmark) -> bool | None:
    """None if the example has no known answer."""
    if example["truth"] is None:
        return None
    truths = [example["truth"], *example.get("also_right", [])]
    return answer is not None and any(_matches(answer, t, example, benchmark) for t in truths)


def _matches(answer: str, truth: str, example: Example, benchmark: Benchmark) -> bool:
    if example["options"]:
        return answer == truth
    denies = says_absent(truth, example["question"]) or vote_key(truth) == NO
    if denies and says_absent(answer, example["question"]):
        return True
    if says_cannot_tell(answer) and says_cannot_tell(truth):
        return True
    typed = typed_options(example["question"])
    intent = read_intent(example["question"])
    as_letters = match_letters(truth, typed, "order" in intent)
    if same_answer(answer, truth, intent) or answer == as_letters:
        return True
    if benchmark.rule == "letters":
        return bool(_labels(truth)) and _labels(answer) == _labels(truth)
    if example["decimals"] is not None and (rounded := _rounded(answer, example["decimals"])):
        return rounded == _rounded(truth, example["decimals"])
    return benchmark.rule == "math" and _same_mathematics(truth, answer)


def as_ballots(traces: list[Trace], example: Example, benchmark: Benchmark) -> list[Trace]:
    """Answers that the benchmark scores alike must not split their vote."""
    if benchmark.rule != "letters" or example["options"]:
        return traces
    ballots = [trace.copy() for trace in traces]
    for ballot in ballots:
        if labels := ", ".join(sorted(_labels(ballot["answer"] or ""))):
            ballot["answer"] = labels
            if "vote_key" in ballot:
                ballot["vote_key"] = list(vote_key(labels))
    return ballots


def _labels(answer: str) -> set[str]:
    """The choices named by "D and B", "BD" or "(A) True"."""
    words = re.findall(r"\w+", re.sub(r"(?i)\b(?:and|options?)\b", "", answer))
    for label in ("[A-Za-z]|[A-H]{2,4}", r"\d"):
        if all(re.fullmatch(label, word) for word in words):
            return set("".join(words).upper())
    single = re.fullmatch(r"\(?(\w)(?:[).:]| (?=\())(.+)", answer)
    if single is None or re.search(r"\(\w\)|\b(?:and|or) [A-H]\b", single[2]):
        return set()
    return {single[1].upper()}


def _rounded(answer: str, decimals: int) -> str | None:
    number = re.fullmatch(r"(-?\d{1,50}(?:/[1-9]\d{0,50})?)[^\d\\]*", answer_class(answer))
    return f"{float(Fraction(number[1])):.{decimals}f}" if number else None


@lru_cache(maxsize=4096)
def _same_mathematics(truth: str, answer: str) -> bool:
    from math_verify import LatexExtractionConfig, parse, verify

    # math-verify's time limit uses signals, which only the main thread may set.
    seconds = MATH_SECONDS if threading.current_thread() is threading.main_thread() else None
    expected, given = (
        parse(f"\\boxed{{{text.strip('$')}}}", [LatexExtractionConfig()], parsing_timeout=seconds)
        for text in (truth, answer)
    )
    return bool(verify(expected, given, timeout_seconds=seconds))
