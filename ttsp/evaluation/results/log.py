"""The evaluation log: versioned JSONL that is only ever appended to.

A folder has one log per shard. Each begins with a `header`, and goes on with `size`, `arm`,
`question`, `sample`, `judge` and `verdict` lines.
A sample with an error is retried, and the later line counts. So does a later `question` line, as
when a label is corrected. A sample belongs to what was asked, whichever row now asks it.
"""

import hashlib
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import msgspec
from filelock import FileLock, Timeout

from ...compatibility import check_format, require_the_same
from ...errors import InputError, Outage, StoreError
from ...records import FORMAT_VERSION, RunResult
from ...settings import RunSettings
from ..data.benchmarks import Benchmark, benchmark_named
from ..data.example import Example
from ..plan import Arm

_LOG_NAME = re.compile(r"log(-derived|-\d+-of-\d+)?\.jsonl")
Line = dict[str, Any]
Place = tuple[Path, int]


class _Outline(msgspec.Struct):
    """A line, without the cost of decoding its traces."""

    type: str
    format_version: Any = None
    header: Line | None = None
    rows: int = 0
    arm: Arm | None = None
    question: Example | None = None
    id: str = ""
    sampling: str = ""
    model: str | None = None
    error: str | None = None
    answer: str = ""
    correct: bool = False
    about: str | None = None
    """A digest of the question that a sample or a verdict is about. Before version 5, its id."""
    ids: list[str] | None = None
    written: float = 0


@dataclass
class Log:
    """An index of the logs. The traces stay on disk until they are asked for."""

    header: Line = field(default_factory=dict)
    rows_in_data: int = 0
    """More than there are questions if a limit was set or a shard is missing."""
    arms: list[Arm] = field(default_factory=list)
    questions: dict[str, Example] = field(default_factory=dict)
    samples: dict[tuple[str, str], Place] = field(default_factory=dict)
    """By `asked_in` and the sampling's name."""
    errors: dict[tuple[str, str], str] = field(default_factory=dict)
    model: str | None = None
    judge: str | None = None
    verdicts: dict[tuple[str, str], bool] = field(default_factory=dict)
    """By `labelled_in` and the answer, from the latest judge."""

    @property
    def settings(self) -> RunSettings:
        return RunSettings.model_validate(self.header["settings"])

    @property
    def voting_settings(self) -> RunSettings:
        return self.settings.changed(**self.header["voted_again_with"] or {})

    @property
    def benchmark(self) -> Benchmark:
        return benchmark_named(self.header["benchmark"])

    def line(self, about: str, sampling: str) -> Line:
        path, offset = self.samples[about, sampling]
        with path.open("rb") as file:
            file.seek(offset)
            return msgspec.json.decode(file.readline(), type=Line) | {"about": about}

    def sampled(self, example: Example, samplings: Iterable[str]) -> str | None:
        """The first of these that the log has for a question."""
        about = asked_in(example)
        return next((name for name in samplings if (about, name) in self.samples), None)

    def result(self, question: str, *samplings: str) -> RunResult | None:
        example = self.questions[question]
        found = self.sampled(example, samplings)
        return self.line(asked_in(example), found)["result"] if found else None

    def require_header(self) -> Self:
        if not self.header:
            raise StoreError("The log has no header line. Run the evaluation's command again.")
        return self

    def agree_on_header(self, header: Line) -> None:
        if self.header:
            require_the_same(
                self.header.get("given", {}), header.get("given", {}), "The evaluation"
            )
        known, given = (_flat(one) for one in (self.header or header, header))
        if changed := [name for name in known if known[name] != given.get(name)]:
            was = ", ".join(f"{name} is {known[name]}, not {given.get(name)}" for name in changed)
            raise _another_evaluation(was)
        self.header = self.header or header

    def agree_on_model(self, model: str) -> None:
        if self.model not in (None, model):
            raise _another_evaluation(f"the model is {self.model}, not {model}")
        self.model = model

    def agree_on_data(self, examples: list[Example]) -> None:
        """Rows may be added, corrected or removed. Data with no image in common is a mistake."""
        known = {image for example in self.questions.values() for image in example["images"]}
        if known and not any(known.intersection(example["images"]) for example in examples):
            raise _another_evaluation("it has none of this data's images")


def asked_in(example: Example) -> str:
    """A question is known by its images, its words, its options and its schema."""
    parts = [example["images"], example["question"], example["options"]]
    return _digest([*parts, example.get("answer_schema")])


def labelled_in(example: Example) -> str:
    """All that a judge is shown of a question."""
    return _digest([example["question"], example["truth"], example.get("also_right", [])])


def _digest(parts: list[Any]) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:20]


def _flat(header: Line) -> Line:
    # Settings added since the log was written take their defaults.
    settings = RunSettings.model_validate(header["settings"]).stored()
    return {**header, **settings, "settings": None, "stream_traces": None}


def _another_evaluation(difference: str) -> InputError:
    return InputError(f"The log is of another evaluation: {difference}. Use another --out.")


def log_files(folder: Path) -> list[Path]:
    named = (path for path in folder.glob("log*.jsonl") if _LOG_NAME.fullmatch(path.name))
    return sorted(path for path in named if path.stat().st_size)


def read_logs(*folders: Path) -> Log:
    log = Log()
    for folder in folders:
        lines = [line for path in log_files(folder) for line in _lines_of(path)]
        # Before version 5 an id never changed its question, so its first line tells what it was.
        first: dict[str, Example] = {}
        for line, _ in sorted(lines, key=lambda one: one[0].written):
            if line.question:
                first.setdefault(line.question["id"], line.question)
        for name, example in _latest_questions([line for line, _ in lines]).items():
            known = log.questions.setdefault(name, example)
            if {**known, "defect": ""} != {**example, "defect": ""}:
                raise _another_evaluation(f"question {name} is a different one")
        for line, place in lines:
            if line.about is None and line.id in first:
                line.about = (asked_in if line.type == "sample" else labelled_in)(first[line.id])
            _index(log, line, place)
    return log


def _lines_of(path: Path) -> Iterator[tuple[_Outline, Place]]:
    with path.open("rb") as file:
        offset = 0
        for number, raw in enumerate(file, 1):
            if raw.endswith(b"\n") and raw.strip():  # Otherwise a kill cut it short.
                yield _outline(raw, f"{path}, line {number}"), (path, offset)
            offset += len(raw)


def _latest_questions(lines: list[_Outline]) -> dict[str, Example]:
    questions: dict[str, Example] = {}
    for line in sorted(lines, key=lambda line: line.written):
        if line.question:
            questions[line.question["id"]] = line.question
        elif line.ids is not None:  # Rows have been removed from the data.
            questions = {name: questions[name] for name in line.ids if name in questions}
    return questions


def _outline(raw: bytes, where: str) -> _Outline:
    try:
        outline = msgspec.json.decode(raw.removeprefix(b"\xef\xbb\xbf"), type=_Outline)
    except ValueError as error:
        raise StoreError(
            f"{where} is damaged ({error}). If it is TTSP's own log, delete that line."
        ) from None
    check_format(outline.format_version, where)
    return outline


def _index(log: Log, line: _Outline, place: Place) -> None:
    if line.header:
        log.agree_on_header(line.header)
    elif line.type == "size":
        log.rows_in_data = line.rows if line.ids else max(log.rows_in_data, line.rows)
    elif line.arm and line.arm not in log.arms:
        log.arms.append(line.arm)
    elif line.type == "judge" and log.judge != line.model:
        log.judge, log.verdicts = line.model, {}
    elif line.type == "verdict" and log.judge == line.model:
        log.verdicts[line.about or "", line.answer] = line.correct
    elif line.type == "sample" and line.error is not None:
        log.errors[line.about or "", line.sampling] = line.error
    elif line.type == "sample":
        log.agree_on_model(line.model or "")
        log.samples.setdefault((line.about or "", line.sampling), place)


def encode(kind: str, **fields: Any) -> bytes:
    if kind in ("question", "size"):  # Shards write to files of their own, and the later counts.
        fields["written"] = time.time()
    return msgspec.json.encode({**fields, "format_version": FORMAT_VERSION, "type": kind}) + b"\n"


@contextmanager
def appending(path: Path, afresh: bool = False) -> Iterator[Callable[[bytes], None]]:
    """Sole use of one log. What is appended is on disk when the call returns."""
    try:
        with FileLock(path.with_suffix(".lock"), blocking=False), path.open("a+b", 0) as file:
            file.truncate(0 if afresh else _whole_lines(path))

            def append(lines: bytes) -> None:
                while lines:
                    lines = lines[file.write(lines) :]
                os.fsync(file.fileno())

            yield append
    except Timeout:
        raise StoreError(f"Another process is writing {path}. Give each its own --shard.") from None
    except Outage:  # It is an OSError too, and has nothing to do with the log.
        raise
    except OSError as error:
        raise StoreError(f"Cannot write {path}: {error.strerror}. Run it again to go on.") from None


def _whole_lines(path: Path) -> int:
    with path.open("rb") as file:
        return sum(len(line) for line in file if line.endswith(b"\n"))
