"""TTSP against one call of a published model: python -m benchmarks.real_model DATA OUT [URL]

DATA has a folder with a questions.jsonl for each of the sets below. Without a URL, it starts
SmolVLM-500M on vLLM's CPU build. It takes an hour or two, and the same command goes on from what
OUT holds.
"""

import json
import math
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from statistics import fmean

import numpy as np

from scripts.cpu_server import SmolVlmServer
from ttsp.answers.absence import says_absent
from ttsp.answers.numbers import number_in
from ttsp.evaluation.plan import Arm
from ttsp.evaluation.results.calibration import auroc
from ttsp.evaluation.results.log import read_logs
from ttsp.evaluation.results.metrics import paired_difference, wilson_interval
from ttsp.evaluation.results.outcome import Outcome
from ttsp.evaluation.results.summary import judge_log
from ttsp.lookups import crops_of
from ttsp.records import RunResult
from ttsp.serving.client.survey import ONE_TILE

from .figure import IS_TINY, Figure, print_table, sized
from .processes import TTSP

HARD_SETS = ("large-photos", "plates", "traffic-lights")
SEARCHED_SETS = ("relations", "counts", *HARD_SETS, "absent")
ONE_CALL = ["--method", "base", "--rounds", "1", "--width", "1", "--temperature", "0"]
SEARCHED = ["--method", "ttsp", "--preset", "quick", "--view-tokens", "2048"]
# These crops are mostly under 200 pixels, and would otherwise be enlarged to 17 tiles each.
AS_ONE_TILE = ["--extra-body", json.dumps(ONE_TILE)]
UNAIMED = ["--method", "ttsp", "--preset", "quick", "--aim", "model", *AS_ONE_TILE]
TILE = 512
Outcomes = dict[str, Outcome]


def rows_of(data: Path, name: str, is_developed_on: bool = True) -> list[dict]:
    """The search was developed on every third image, so those are left out."""
    lines = (data / name / "questions.jsonl").read_text().splitlines()
    rows = [json.loads(line) | {"id": f"{name}-{at}"} for at, line in enumerate(lines)]
    left_out = sorted({row["image"] for row in rows})[::3] if is_developed_on else []
    reported = []
    for row in sorted(rows, key=lambda row: row["image"]):
        if row["image"] not in left_out:
            row["image"] = str((data / name / row["image"]).resolve())
            row["category"] = "relation" if name == "relations" else row.get("category", name)
            if name == "plates":
                row["answer"] = with_either_zero(row["answer"])
            reported.append(row)
    return reported[: sized(None, 1)]


def with_either_zero(plate: str) -> list[str]:
    """The plates' labels do not tell O from 0."""
    letters = ("0O" if letter in "0O" else letter for letter in plate)
    return list(dict.fromkeys([plate, *map("".join, product(*letters))]))


def in_both_orders(rows: list[dict]) -> Iterator[dict]:
    for row in rows:
        yield row
        if row["category"].startswith("relati"):
            other = {
                "options": row["options"][::-1],
                "answer": "B" if row["answer"] == "A" else "A",
            }
            yield row | other | {"id": f"{row['id']}-turned"}


def evaluate(data: Path, out: Path, base_url: str) -> None:
    searched = [row for name in SEARCHED_SETS for row in rows_of(data, name)]
    runs = {
        "crops": (rows_of(data, "vstar-crops", is_developed_on=False), UNAIMED),
        "ttsp": (searched, SEARCHED),
        "one-call": (in_both_orders([r for r in searched if "absent" not in r["id"]]), ONE_CALL),
    }
    for name, (rows, flags) in runs.items():
        (file := out / f"{name}.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
        command = [TTSP, "eval", file, "--out", out / name, "--base-url", base_url, *flags]
        command += AS_ONE_TILE if IS_TINY else []
        subprocess.run([*command, "--concurrency", "1"], check=True, stdout=subprocess.DEVNULL)


def outcomes_in(folder: Path, method: str) -> Outcomes:
    return {one.example["id"]: one for one in judge_log(read_logs(folder)).outcomes[Arm(method)]}


def tiles_encoded(result: RunResult) -> int:
    """Each distinct view counts once, since the engine keeps what it has encoded."""
    sizes = {tuple(look["box"]): [TILE, TILE] for look in result.get("looks", [])}
    for trace in (trace for trace in result["traces"] if "searched" not in trace):
        view = (crops_of(trace["turns"]) or result["images"])[0]
        sizes[tuple(view.get("box", ()))] = view["shown_size"]
    tiles = [math.ceil(width / TILE) * math.ceil(height / TILE) for width, height in sizes.values()]
    return sum(count + 1 if count > 1 else 1 for count in tiles)  # Several also get an overview.


def of_n(marks: list[bool]) -> str:
    low, high = wilson_interval(100 * fmean(marks), len(marks)) if marks else (0, 100)
    return f"{sum(marks)} of {len(marks)} [{low:.0f}%, {high:.0f}%]"


def with_interval(values: list[float]) -> str:
    draws = np.random.default_rng(0).choice(values, (2000, len(values))).mean(axis=1)
    return "{:.1f} [{:.1f}, {:.1f}]".format(fmean(values), *np.quantile(draws, [0.025, 0.975]))


def confidence_figure(title: str, outcomes: list[Outcome], least: float) -> Figure:
    def rated(score: str) -> tuple[float, str]:
        value, bounds = auroc([(getattr(one, score) or 0, bool(one.correct)) for one in outcomes])
        return (value or 0, "{:.2f} [{:.2f}, {:.2f}]".format(value, *bounds) if bounds else "none")

    trusted = [bool(one.correct) for one in outcomes if (one.confidence or 0) >= 0.5]
    (value, ours), (_, shares) = rated("confidence"), rated("share")
    right = of_n([bool(one.correct) for one in outcomes])
    basis = f"{ours}; the share's {shares}; right {right}; at 0.5 or more {of_n(trusted)}"
    return Figure(f"AUROC of the confidence, {title}", value, basis, at_least=least)


def relation_figure(ours: Outcomes, one_call: Outcomes) -> Figure:
    names = [name for name in ours if f"{name}-turned" in one_call]
    right = {name: float(bool(ours[name].correct)) for name in names}
    theirs = {n: fmean(bool(one_call[k].correct) for k in (n, f"{n}-turned")) for n in names}
    gain, bounds = paired_difference(right, theirs)
    basis = f"{sum(right.values()):g} and {sum(theirs.values()):g} of {len(names)}"
    basis += " [{:+.0f}, {:+.0f}]".format(*bounds) if bounds else ""
    return Figure("Points ahead on relations", gain or 0, basis, at_least=15)


def count_figures(ours: Outcomes, one_call: Outcomes) -> Iterator[Figure]:
    def error(one: Outcome) -> int:
        return abs((number_in(one.answer or "") or 0) - int(one.example["truth"] or 0))

    counts = [name for name in ours if name.startswith("counts")]
    for kind in sorted({ours[name].example["categories"][0] for name in counts}):
        names = [name for name in counts if kind in ours[name].example["categories"]]
        errors = [[error(outcomes[name]) for name in names] for outcomes in (ours, one_call)]
        basis = f"{with_interval(errors[0])} and {with_interval(errors[1])}, on {len(names)}"
        ratio = sum(errors[0]) / max(1, sum(errors[1]))
        most = 0.5 if kind == "aerial" else 1
        yield Figure(f"Error of a count ÷ one call's, {kind}", ratio, basis, at_most=most)


def figures(out: Path) -> Iterator[Figure]:
    ours, one_call = outcomes_in(out / "ttsp", "ttsp"), outcomes_in(out / "one-call", "base")
    hard = [name for name in ours if name.startswith(HARD_SETS)]
    yield confidence_figure("V* crops", list(outcomes_in(out / "crops", "ttsp").values()), 0.85)
    yield confidence_figure("the hard sets", [ours[name] for name in hard], 0.8)
    yield relation_figure(ours, one_call)
    yield from count_figures(ours, one_call)

    absent = [says_absent(one.answer or "") for name, one in ours.items() if "absent" in name]
    yield Figure("Absent things said to be so", fmean(absent), of_n(absent), at_least=0.8)
    denied = [says_absent(ours[name].answer or "") for name in hard]
    yield Figure(
        "Things of the hard sets said to be absent", fmean(denied), of_n(denied), at_most=0.05
    )

    marks = [{name: float(bool(own[name].correct)) for name in hard} for own in (ours, one_call)]
    gain, bounds = paired_difference(*marks)
    parts = [f"{gain:+.0f} points [{bounds[0]:+.0f}, {bounds[1]:+.0f}]"]
    for prefix in ("", *HARD_SETS):
        both = (of_n([bool(own[n]) for n in hard if n.startswith(prefix)]) for own in marks)
        parts.append(f"{prefix or 'all'} {' and '.join(both)}")
    yield Figure("Right in the hard sets", sum(marks[0].values()), "; ".join(parts), at_least=41)

    logs = {"ttsp": read_logs(out / "ttsp"), "pool": read_logs(out / "one-call")}
    tiles = [fmean(tiles_encoded(log.result(n, kind)) for n in hard) for kind, log in logs.items()]
    basis = f"{tiles[0]:.1f} and {tiles[1]:.1f}"
    yield Figure("Tiles encoded ÷ one call's", tiles[0] / tiles[1], basis, at_most=2)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    data, out = Path(sys.argv[1]), Path(sys.argv[2])
    out.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        urls = sys.argv[3:] or [stack.enter_context(SmolVlmServer(out / "vllm.log")).base_url]
        evaluate(data, out, urls[0])
    sys.exit(print_table(figures(out)))
