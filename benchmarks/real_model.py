"""TTSP against one call of a published model: python -m benchmarks.real_model DATA OUT [URL]

DATA has a folder with a questions.jsonl for each set. Without a URL, it starts SmolVLM-500M on
vLLM's CPU build, where a question takes about 35 seconds on two cores that have bfloat16. The same
command goes on from what OUT holds.
"""

import argparse
import hashlib
import json
import math
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from statistics import fmean

from scripts.cpu_server import SmolVlmServer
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

SETS = (
    *("plates", "plates-any-size", "receipts", "relations", "large-photos", "traffic-lights"),
    *("absent", "counts", "plain-sight"),
)
ONE_CALL = ["--method", "base", "--rounds", "1", "--width", "1", "--temperature", "0"]
SEARCHED = ["--method", "ttsp", "--preset", "quick", "--view-tokens", "2048"]
TILE, TRUSTED = 512, 0.5
Outcomes = dict[str, Outcome]


def rows_of(data: Path, name: str, most: int | None, is_for_development: bool) -> list[dict]:
    """Every third image is for development. A hash of its name decides which images come first."""
    lines = (data / name / "questions.jsonl").read_text().splitlines()
    rows = [json.loads(line) | {"id": f"{name}/{at}"} for at, line in enumerate(lines)]
    developed_on = sorted({row["image"] for row in rows})[::3]
    rows = [row for row in rows if (row["image"] in developed_on) == is_for_development]
    rows.sort(key=lambda row: hashlib.sha256(row["image"].encode()).digest())
    for row in rows:
        row["image"] = str((data / name / row["image"]).resolve())
        if name == "plates":
            row["answer"] = with_either_zero(row["answer"])
        if name == "absent":  # "No umbrella" is right here, though elsewhere it may be a sign.
            thing = row["question"].removeprefix("What color is the ").removesuffix("?")
            row["answer"] = [row["answer"], f"No {thing}"]
    return rows[:most]


def with_either_zero(plate: str) -> list[str]:
    """The plates' labels do not tell O from 0."""
    letters = ("0O" if letter in "0O" else letter for letter in plate)
    return list(dict.fromkeys([plate, *map("".join, product(*letters))]))


def evaluate(rows: list[dict], out: Path, base_url: str) -> None:
    rows = sorted(rows, key=lambda row: Path(row["image"]).name)  # Some sets share their photos.
    (file := out / "questions.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    for name, flags in {"one-call": ONE_CALL, "ttsp": SEARCHED}.items():
        command = [TTSP, "eval", file, "--out", out / name, "--base-url", base_url, *flags]
        if IS_TINY:  # The whole picture would otherwise be 13 tiles or more.
            command += ["--extra-body", json.dumps(ONE_TILE)]
        subprocess.run([*command, "--concurrency", "1"], check=True, stdout=subprocess.DEVNULL)


def outcomes_in(folder: Path, method: str) -> Outcomes:
    return {one.example["id"]: one for one in judge_log(read_logs(folder)).outcomes[Arm(method)]}


def of_set(outcomes: Outcomes, name: str) -> Outcomes:
    return {key: one for key, one in outcomes.items() if key.startswith(f"{name}/")}


def marks(outcomes: Outcomes) -> dict[str, float]:
    return {key: float(bool(one.correct)) for key, one in outcomes.items()}


def share_figure(name: str, hits: list[bool], **target: float) -> Figure:
    share = fmean(hits or [0])
    low, high = wilson_interval(100 * share, len(hits)) if hits else (0, 100)
    return Figure(name, share, f"{sum(hits)} of {len(hits)} [{low:.0f}%, {high:.0f}%]", **target)


def gain_figure(name: str, ours: Outcomes, one_call: Outcomes, least: float) -> Figure:
    gain, bounds = paired_difference(marks(ours), marks(one_call))
    right = [sum(marks(outcomes).values()) for outcomes in (ours, one_call)]
    basis = f"{right[0]:g} against {right[1]:g} of {len(ours)}"
    if bounds:
        basis += " [{:+.0f}, {:+.0f}]".format(*bounds)
    return Figure(f"Points ahead of one call, {name}", gain or 0, basis, at_least=least)


def accuracy_figures(ours: Outcomes, one_call: Outcomes) -> Iterator[Figure]:
    yield gain_figure("all", ours, one_call, least=10)
    for name in SETS:
        if own := of_set(ours, name):
            yield gain_figure(name, own, of_set(one_call, name), least=-max(3, 100 / len(own)))
    for name in ("relations", "absent"):
        right = [bool(one.correct) for one in of_set(ours, name).values()]
        yield share_figure(f"Right, {name}", right, at_least=0.85)


def verdict_figures(outcomes: list[Outcome]) -> Iterator[Figure]:
    def is_trusted(one: Outcome) -> bool:
        return (one.confidence or 0) >= TRUSTED and not one.has_doubts

    yield share_figure("Trusted", list(map(is_trusted, outcomes)), at_least=0.4)
    wrong = [not one.correct for one in outcomes if is_trusted(one)]
    yield share_figure("Of those, wrong", wrong, at_most=0.1)
    value, bounds = auroc([(one.confidence or 0, bool(one.correct)) for one in outcomes])
    basis = "[{:.2f}, {:.2f}]".format(*bounds) if bounds else ""
    yield Figure("AUROC of the confidence", value or 0, basis, at_least=0.8)


def count_figure(ours: Outcomes, one_call: Outcomes) -> Figure:
    def error(one: Outcome) -> int:
        return abs((number_in(one.answer or "") or 0) - int(one.example["truth"] or 0))

    errors = [
        fmean([*map(error, of_set(own, "counts").values())] or [0]) for own in (ours, one_call)
    ]
    basis = "{:.1f} against {:.1f}".format(*errors)
    return Figure(
        "Mean error of a count ÷ one call's", errors[0] / (errors[1] or 1), basis, at_most=1
    )


def tiles_encoded(result: RunResult) -> int:
    """Each distinct view counts once, since the engine keeps what it has encoded."""
    sizes = {tuple(look["box"]): [TILE, TILE] for look in result.get("looks", [])}
    for trace in (trace for trace in result["traces"] if "searched" not in trace):
        view = (crops_of(trace["turns"]) or result["images"])[0]
        sizes[tuple(view.get("box", ()))] = view["shown_size"]
    tiles = [math.ceil(width / TILE) * math.ceil(height / TILE) for width, height in sizes.values()]
    return sum(count + 1 if count > 1 else 1 for count in tiles)  # Several also get an overview.


def figures(out: Path) -> Iterator[Figure]:
    ours, one_call = outcomes_in(out / "ttsp", "ttsp"), outcomes_in(out / "one-call", "base")
    yield from accuracy_figures(ours, one_call)
    yield from verdict_figures(list(ours.values()))
    yield count_figure(ours, one_call)
    logs = {"ttsp": read_logs(out / "ttsp"), "pool": read_logs(out / "one-call")}
    tiles = [fmean(tiles_encoded(log.result(n, kind)) for n in ours) for kind, log in logs.items()]
    basis = "{:.1f} against {:.1f}".format(*tiles)
    yield Figure("Tiles encoded ÷ one call's", tiles[0] / tiles[1], basis, at_most=2.5)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("url", nargs="?")
    parser.add_argument("--most", type=int, default=sized(None, 1), help="questions of each set")
    parser.add_argument("--develop", action="store_true", help="take the third that is left out")
    given = parser.parse_args()
    sets = sized(SETS, ("absent",))
    rows = [row for name in sets for row in rows_of(given.data, name, given.most, given.develop)]
    given.out.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        url = given.url or stack.enter_context(SmolVlmServer(given.out / "vllm.log")).base_url
        evaluate(rows, given.out, url)
    return print_table(figures(given.out))


if __name__ == "__main__":
    sys.exit(main())
