"""An evaluation as one page of tables and plots, with a page for each disagreement."""

from pathlib import Path

import numpy as np

from ...answers.intent import read_intent
from ...answers.vote_keys import same_answer
from ...fields.ledger import Sighting
from ...media.files import Folder, write_whole
from ...media.images.store import ImageStore
from ...records import RunResult
from ...report.page import link_beside, render_page
from ...report.plots import Plot, Point
from ...report.run_page import run_page
from ...results.assembly import build_result
from ...results.caveats import warning_codes
from ...settings import Settings
from ..methods import VERDICT, ttsp
from ..plan import Arm
from .log import Log, read_logs
from .outcome import Outcome
from .scoring import as_ballots
from .summary import Record, judge_log, summarise
from .tables import caption, label, summary_tables

SCORE_BINS = 20


def report_evaluation(folder: Path, page: Path, settings: Settings) -> None:
    judged = judge_log(read_logs(folder))
    summary, arm = summarise(judged), judged.featured
    pairs = list(zip(judged.outcomes[arm], judged.reference(arm), strict=False)) if arm else []
    finished = [(ours, theirs) for ours, theirs in pairs if not (ours.error or theirs.error)]
    images, disagreements = ImageStore(Folder(folder / "images"), settings), {}
    for ours, theirs in finished:
        if arm and not _agree(ours, theirs):
            link = link_beside(page, "questions", ours.example["id"])
            result = _counted_result(judged.log, arm, ours.example["id"])
            write_whole(page.parent / link, run_page(result, images).encode())
            disagreements[link] = ours, theirs
    at = f", at {arm.variant}" if arm and arm.variant else ""
    lines = [line for line in summary["results"] if line["is_overall"]]
    plots = [_cost(lines), _selective(lines), _grounding(lines)]
    plots += [_distributions(judged.trace_scores, at), *_sweeps(lines)]
    html = render_page(
        "evaluation",
        summary["model"],
        caption=caption(summary),
        at=at,
        tables=summary_tables(summary),
        plots=plots,
        disagreements=disagreements if finished else None,
    )
    write_whole(page, html.encode())


def _agree(ours: Outcome, theirs: Outcome) -> bool:
    intent = read_intent(ours.example["question"])
    return same_answer(ours.answer or "", theirs.answer or "", intent)


def _counted_result(log: Log, arm: Arm, question: str) -> RunResult:
    """TTSP's run on one question, with the vote that the summary counted."""
    rounds = arm.settings(log.voting_settings).rounds
    result = log.result(question, *arm.samplings(log.settings, rounds))
    assert result is not None
    result = ttsp.first_rounds(result, rounds)
    ballots = as_ballots(result["traces"], log.questions[question], log.benchmark)
    chosen = log.voting_settings.stored()
    changes = {name: chosen[name] for name in ("vote_temperature", *VERDICT)}
    result = {**result, "traces": ballots, "settings": result["settings"] | changes}
    sightings = {
        name: Sighting(field["image"], field["box"], field["verified"])
        for name, field in result.get("fields", {}).items()
    }
    ledgers, stop_reason = result["ledgers"], result["stop_reason"]
    looks = result.get("looks", [])
    voted = build_result(result, ballots, ledgers, [], stop_reason, (), sightings, looks)
    return {**voted, "warnings": result["warnings"], "warning_codes": warning_codes(result)}


def _styles(lines: list[Record]) -> dict[str, int]:
    return {name: n for n, name in enumerate(dict.fromkeys(line["method"] for line in lines))}


def _cost(lines: list[Record]) -> Plot:
    series: dict[str, list[Point]] = {}
    for line in lines:
        if line["accuracy"] is not None and line["generated_tokens"] is not None:
            series.setdefault(line["method"], []).append(
                (line["prompt_tokens"] + line["generated_tokens"], line["accuracy"])
            )
    labels = ("tokens read and written per question", "accuracy (%)")
    return Plot("Accuracy against tokens", labels, series, lines=False, styles=_styles(lines))


def _selective(lines: list[Record]) -> Plot:
    line = next((line for line in lines if line["method"] == "ttsp"), lines[0]) if lines else {}
    points = line.get("by_confidence") or line.get("selective", [])
    series = {
        name: [(point["answered"], point[key]) for point in points]
        for name, key in (("accuracy", "accuracy"), ("lower 95% bound", "accuracy_low"))
    }
    title = f"Accuracy of {label(line) if line else ''} as it abstains"
    return Plot(title, ("questions answered (%)", "accuracy (%)"), series)


def _grounding(lines: list[Record]) -> Plot:
    # Methods that share their traces share one line.
    curves: dict[tuple[Point, ...], list[str]] = {}
    for line in lines:
        curve = tuple((r["round"], r["miou"]) for r in line["rounds"] if r["miou"] is not None)
        curves.setdefault(curve, []).append(label(line))
    series = {", ".join(names): list(curve) for curve, names in curves.items()}
    order = list(map(label, lines))
    styles = {", ".join(names): order.index(names[0]) for names in curves.values()}
    return Plot("Grounding by round", ("round", "mIoU (%)"), series, styles=styles)


def _distributions(scores: dict[str, list[float]], at: str) -> Plot:
    edges = np.histogram_bin_edges([s for part in scores.values() for s in part], SCORE_BINS)
    series: dict[str, list[Point]] = {}
    for name, part in scores.items():
        if part:
            shares = 100 * np.histogram(part, edges)[0] / len(part)
            steps = zip(np.repeat(edges, 2), [0, *np.repeat(shares, 2), 0], strict=True)
            series[f"{name} ({len(part)})"] = [(float(x), float(y)) for x, y in steps]
    labels = ("score", "traces (%)")
    return Plot(f"Scores of TTSP's right and wrong traces{at}", labels, series, markers=False)


def _sweeps(lines: list[Record]) -> list[Plot]:
    sweeps: dict[str, dict[str, list[Point]]] = {}
    for line in lines:
        setting, _, value = line["variant"].partition("=")
        if value[:1].isdigit() and line["accuracy"] is not None:
            points = sweeps.setdefault(setting, {}).setdefault(line["method"], [])
            points.append((float(value), line["accuracy"]))
            points.sort()
    return [
        Plot(f"Sweep of {name}", (name, "accuracy (%)"), series, styles=_styles(lines))
        for name, series in sweeps.items()
    ]
