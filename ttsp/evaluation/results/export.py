"""Writing the summary and the predictions beside the log."""

import csv
import io
import json
import re
from pathlib import Path

from ...answers.options import spell_out
from ...errors import InputError
from ...media.files import write_whole
from ...spreadsheets import BYTE_ORDER_MARK, inert
from ..data.example import as_in_file
from .log import log_files, read_logs
from .summary import Judged, Record, for_the_judge, judge_log, summarise
from .tables import SummaryTable, caption, summary_tables

SUMMARY_FILES = ("summary.json", "summary.md", "summary.csv", "predictions.csv")


def refuse_to_overwrite(out: Path) -> None:
    """Beside no log, files of these names are somebody's own."""
    taken = [name for name in SUMMARY_FILES if (out / name).exists()]
    if taken and not log_files(out):
        raise InputError(f"{out / taken[0]} would be overwritten. Use another --out.")


def export(out: Path, max_error: float | None) -> tuple[Judged, Record]:
    judged = judge_log(read_logs(out))
    summary = summarise(judged, max_error)
    texts = [
        json.dumps(summary, indent=1),
        as_markdown(summary, summary_tables(summary)),
        _csv(list(map(_flat, summary["results"]))),
        _csv(_predictions(judged)),
    ]
    for name, text in zip(SUMMARY_FILES, texts, strict=True):
        write_whole(out / name, text.encode())
    return judged, summary


def as_markdown(summary: Record, tables: list[SummaryTable]) -> str:
    def plain(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$!#])", r"\\\1", " ".join(text.split()))

    lines = ["# Evaluation", "", plain(caption(summary))]
    for table in tables:
        rows = [table.headings, ["---"] * len(table.headings), *table.rows]
        lines += ["", f"## {table.title}", "", *(f"| {' | '.join(map(plain, r))} |" for r in rows)]
    return "\n".join(lines) + "\n"


def _flat(line: Record) -> Record:
    flat = {}
    for name, value in line.items():
        if name.endswith("_interval"):
            stem = name.removesuffix("interval")
            flat[f"{stem}low"], flat[f"{stem}high"] = value or (None, None)
        elif not isinstance(value, list):
            flat[name] = value
    flat |= {measure["name"]: measure["mean"] for measure in line["measures"]}
    for stats in line["rounds"]:
        flat |= {f"round{stats['round']}_{k}": v for k, v in stats.items() if k != "round"}
    return flat


def _predictions(judged: Judged) -> list[Record]:
    return [
        {
            "id": outcome.example["id"],
            "method": arm.name,
            "variant": arm.variant,
            "question": outcome.example["question"],
            "answer": as_in_file(outcome.answer, outcome.example),
            "answer_text": outcome.answer and spell_out(outcome.answer, outcome.example["options"]),
            "truth": as_in_file(outcome.example["truth"], outcome.example),
            "correct": outcome.correct,
            "confidence": outcome.confidence,
            "generated_tokens": outcome.generated_tokens,
            "error": outcome.error,
            "vote_share": outcome.share,
            "judged_right": judged.log.verdicts.get(for_the_judge(outcome) or ("", "")),
            "measure": outcome.measure and outcome.measure.name,
            "measured": outcome.measure and outcome.measure.value,
        }
        for arm, outcomes in judged.outcomes.items()
        for outcome in outcomes
    ]


def _csv(records: list[Record]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list({name: None for record in records for name in record}))
    writer.writeheader()
    writer.writerows({name: inert(value) for name, value in r.items()} for r in records)
    return BYTE_ORDER_MARK + text.getvalue()
