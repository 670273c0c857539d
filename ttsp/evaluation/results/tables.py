"""The summary as tables of text, for the terminal, Markdown and the report alike."""

from dataclasses import dataclass
from itertools import zip_longest

from .calibration import describe_calibration
from .summary import Record


@dataclass(frozen=True)
class SummaryTable:
    title: str
    headings: list[str]
    rows: list[list[str]]


def label(line: Record) -> str:
    return f"{line['method']} {line['variant']}".strip()


def caption(summary: Record) -> str:
    data = summary["benchmark"] or "your data"
    rows, whole = summary["rows"], summary["rows_in_data"]
    count = f"Only {rows} of the {whole} rows" if rows < whole else f"{rows} row{'s' * (rows != 1)}"
    budget = "N = {rounds} and K = {width}".format_map(summary["settings"])
    text = f"{count} of {data}, on {summary['model'] or 'no model yet'}, with {budget}."
    if summary["shuffled"] is not None:
        text += f" Options are {'shuffled' if summary['shuffled'] else 'in the published order'}."
    if unscored := summary["rows_without_answer"]:
        text += f" Predicted but not scored, for want of an answer: {unscored}."
    for defect, rows in summary["defects"].items():
        text += f" Asked and counted although {defect}: {rows}."
    if least := summary["settings"].get("abstain_below"):
        text += f" A leader with under {least:.0%} of the vote is withheld, and counts as wrong."
    if own := [f"the {k} {v}" for k, v in summary.get("given", {}).items() if k != "model"]:
        text += f" Every method but ttsp-paper uses {' and '.join(own)}."
    for line in summary["results"]:
        if "calibration" in line:
            text += f" For {label(line)}, {describe_calibration(line['calibration'])}"
    if summary["judge"]:
        text += f" The judge of free answers is {summary['judge']}."
    if summary["concessions"]:
        text += f" The server {'; and it '.join(summary['concessions'])}."
    if any(line["method"] == "self-certainty" for line in summary["results"]):
        text += " Self-Certainty is approximated from the top-k logprobs."
    return text


METHODS_TITLE, MEASURES_TITLE = "Methods", "Texts, lists, objects and places"
TRUST_TITLE = "How well the confidence tells right from wrong"


def main_tables(summary: Record) -> list[SummaryTable]:
    """Longer answers have their scores in a table of their own."""
    return [t for t in summary_tables(summary) if t.title in (METHODS_TITLE, MEASURES_TITLE)]


def summary_tables(summary: Record) -> list[SummaryTable]:
    lines = summary["results"]
    overall = [line for line in lines if line["is_overall"]]
    parts = [line for line in lines if not line["is_overall"]]
    tables = [
        _table(METHODS_TITLE, list(map(_scores, overall))),
        _table("Categories", list(map(_scores, parts))),
        _table(MEASURES_TITLE, _measures(overall)),
        _table(TRUST_TITLE, [_trust(line) for line in overall if "trusted" in line]),
        _table("Trusting only above a confidence", _selective(overall, "by_confidence")),
        _table("Fields, above a share of the vote", _selective(overall, "selective_fields")),
        _table("By round, per trace", list(map(_by_round, overall))),
        _table("By round and category, per trace", list(map(_by_round, parts))),
    ]
    return [table for table in tables if table.rows]


def _scores(line: Record) -> dict[str, str]:
    return {
        "Method": label(line),
        "Category": "" if line["is_overall"] else line["category"],
        "n": str(line["scored"] or ""),
        "Accuracy [95%]": _estimate(line["accuracy"], line["accuracy_interval"], ".1f"),
        "With judge [95%]": _estimate(
            line.get("judged_accuracy"), line.get("judged_accuracy_interval"), ".1f"
        ),
        "Unjudged": str(line.get("unjudged") or ""),
        "vs SC [95%]": _estimate(line["versus_sc"], line["versus_sc_interval"], "+.1f"),
        "vs ttsp-paper [95%]": _estimate(
            line.get("versus_paper"), line.get("versus_paper_interval"), "+.1f"
        ),
        "Paper's": _number(line["paper_accuracy"], ".1f"),
        "Tokens read": _number(line["prompt_tokens"], ",.0f"),
        "Written": _number(line["generated_tokens"], ",.0f"),
        "Failed": str(line["failed"] or ""),
        "Failed traces": str(line["failed_traces"] or ""),
    }


def _trust(line: Record) -> dict[str, str]:
    return {
        "Method": label(line),
        "AUROC [95%]": _estimate(line["auroc"], line["auroc_interval"], ".2f"),
        "The share's [95%]": _estimate(line["share_auroc"], line["share_auroc_interval"], ".2f"),
        "Trusted": str(line["trusted"]),
        "Of those, wrong": str(line["trusted_wrong"]),
    }


def _measures(lines: list[Record]) -> list[dict[str, str]]:
    return [
        {
            "Method": label(line),
            "Measure": measure["name"],
            "n": str(measure["questions"]),
            "Mean": f"{measure['mean']:.1f}%",
        }
        for line in lines
        for measure in line["measures"]
    ]


def _selective(lines: list[Record], name: str) -> list[dict[str, str]]:
    """Of TTSP, or else of the first method. `summary.json` has them all."""
    shown = [line for line in lines if line["method"] == "ttsp"] or lines[:1]
    score = "Confidence" if name == "by_confidence" else "Share"
    return [
        {
            "Method": label(line),
            f"{score} at least": f"{point['threshold']:.1f}",
            "Answered": f"{point['answered']:.1f}%",
            "Accuracy": f"{point['accuracy']:.1f}",
            "At least [95%]": f"{point['accuracy_low']:.1f}",
            "With judge": f"{judged['accuracy']:.1f}" if judged else "",
        }
        for line in shown
        for point, judged in zip_longest(line[name], line.get(f"judged_{name}", []))
    ]


def _by_round(line: Record) -> dict[str, str]:
    def series(name: str, style: str) -> str:
        return " / ".join(filter(None, (_number(stats[name], style) for stats in line["rounds"])))

    return {
        "Method": label(line),
        "Category": "" if line["is_overall"] else line["category"],
        "Crops": series("crops", ".1f"),
        "Tokens": series("trace_tokens", ".0f"),
        "mIoU": series("miou", ".1f"),
    }


def _table(title: str, records: list[dict[str, str]]) -> SummaryTable:
    """Without the columns that are empty throughout."""
    headings = [name for name in next(iter(records), {}) if any(r[name] for r in records)]
    rows = [[record[name] for name in headings] for record in records]
    return SummaryTable(title, headings, rows)


def _number(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)


def _estimate(value: float | None, interval: list[float] | None, style: str) -> str:
    bounds = f" [{interval[0]:{style}}, {interval[1]:{style}}]" if interval else ""
    return _number(value, style) + bounds
