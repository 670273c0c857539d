"""TTSP against one call of a published model: python -m benchmarks.real_model DATA OUT [URL]

DATA has the folders plates, large-photos, traffic-lights and plain-sight, each with a
questions.jsonl. Without a URL, it starts SmolVLM-500M on vLLM's CPU build. It takes over an hour,
and the same command goes on from what OUT holds.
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

from scripts.cpu_server import SmolVlmServer
from ttsp.boxes import contains_centre
from ttsp.evaluation.plan import Arm
from ttsp.evaluation.results.log import read_logs
from ttsp.evaluation.results.metrics import paired_difference, wilson_interval
from ttsp.evaluation.results.scoring import mark
from ttsp.evaluation.results.summary import judge_log
from ttsp.lookups import crops_of
from ttsp.method.vote import tally, weighted_vote, winner
from ttsp.records import RunResult

from .figure import Figure, print_table
from .processes import TTSP

HARD_SETS, CONTROL = ("plates", "large-photos", "traffic-lights"), "plain-sight"
ONE_CALL = ["--method", "base", "--rounds", "1", "--width", "1", "--temperature", "0"]
SEARCHED = ["--method", "ttsp", "--preset", "quick", "--view-tokens", "2048"]
TILE = 512


def reported_rows(data: Path) -> Iterator[dict]:
    """The search was developed on every third image of the hard sets, so those are left out."""
    for name in (*HARD_SETS, CONTROL):
        lines = (data / name / "questions.jsonl").read_text().splitlines()
        rows = list(map(json.loads, lines))
        developed_on = sorted({row["image"] for row in rows})[::3] if name != CONTROL else []
        for row in rows:
            if row["image"] not in developed_on:
                answer = with_either_zero(row["answer"]) if name == "plates" else row["answer"]
                image = str((data / name / row["image"]).resolve())
                yield row | {"image": image, "answer": answer, "category": name}


def with_either_zero(plate: str) -> list[str]:
    """The plates' labels do not tell O from 0."""
    letters = ("0O" if letter in "0O" else letter for letter in plate)
    return list(dict.fromkeys([plate, *map("".join, product(*letters))]))


def tiles_of(size: list[int]) -> int:
    """A view of several tiles is also read as one more."""
    tiles = math.ceil(size[0] / TILE) * math.ceil(size[1] / TILE)
    return tiles + (tiles > 1)


def tiles_sent(result: RunResult) -> int:
    """In all requests, with no credit for what the engine has cached."""
    views = [(crops_of(trace["turns"]) or result["images"])[0] for trace in result["traces"]]
    tiles = len(result.get("looks", [])) + sum(tiles_of(view["shown_size"]) for view in views)
    assert result["usage"]["prompt_tokens"] < 200 * tiles, "The server enlarges crops."
    return tiles


def votes_taken_again(result: RunResult) -> dict[str, dict[str, float]]:
    traces = result["traces"]
    ungated = [trace | {"retained": trace["score"] is not None} for trace in traces]
    return {
        "TTSP": result["votes"],
        "Its traces by majority": tally((trace, 1.0) for trace in traces),
        "Its traces by weight, with no gate": weighted_vote(ungated, 1.0),
        "Its first round alone, before any ledger": weighted_vote(
            [trace for trace in traces if trace["round"] == 1], 1.0
        ),
    }


def percent_right(marks: list[bool]) -> str:
    low, high = wilson_interval(100 * fmean(marks), len(marks))
    return f"{sum(marks)} of {len(marks)} [{low:.0f}%, {high:.0f}%]"


def summarise(out: Path) -> list[Figure]:
    one_call, ours = (judge_log(read_logs(out / name)) for name in ("one-call", "ttsp"))
    questions = ours.log.questions
    results = {name: ours.log.result(name, "ttsp") for name in questions}
    marks = {"One call": {o.example["id"]: o.correct for o in one_call.outcomes[Arm("base")]}}
    for name, result in results.items():
        for way, votes in votes_taken_again(result).items():
            right, _ = mark(questions[name], winner(votes), result, ours.benchmark)
            marks.setdefault(way, {})[name] = right
    sets = {
        title: [name for name, question in questions.items() if title in question["categories"]]
        for title in (*HARD_SETS, CONTROL)
    }
    hard = [name for title in HARD_SETS for name in sets[title]]
    columns = {"all hard": hard, **sets}
    print(f"| Right, with {ours.log.model} | {' | '.join(columns)} |\n|---{'|---' * len(columns)}|")
    for way, right in marks.items():
        cells = (percent_right([right[name] for name in names]) for names in columns.values())
        print(f"| {way} | {' | '.join(cells)} |")
    unanimous = [name for name in hard if len(results[name]["votes"]) == 1]
    for title, names in (("Unanimous", unanimous), ("Split", set(hard) - set(unanimous))):
        print(f"\n{title} votes that are right: {percent_right([marks['TTSP'][n] for n in names])}")
    print()

    def holds_the_plate(name: str) -> bool:
        boxes = [entry["box"] for entry in results[name]["evidence"][:1] if entry["box"]]
        return any(contains_centre(box, questions[name]["boxes"][0]) for box in boxes)

    scores = [{name: float(marks[way][name]) for name in hard} for way in ("TTSP", "One call")]
    gain, (low, high) = paired_difference(*scores)
    tiles = fmean(tiles_sent(results[name]) for name in hard)
    its_tiles = fmean(tiles_sent(one_call.log.result(name, "pool")) for name in hard)
    lost = sum(marks["One call"][name] - marks["TTSP"][name] for name in sets[CONTROL])
    on_the_plate = fmean(map(holds_the_plate, sets["plates"]))
    return [
        Figure("Points ahead of one call", gain, f"[{low:+.0f}, {high:+.0f}]", at_least=10),
        Figure("Tiles ÷ one call's", tiles / its_tiles, f"{tiles:.1f}, {its_tiles:.1f}", at_most=3),
        Figure("Questions lost in plain sight", lost, f"of {len(sets[CONTROL])}", at_most=1),
        Figure("First evidence boxes on the plate", on_the_plate, "its centre", at_least=0.85),
    ]


def evaluate(data: Path, out: Path, base_url: str) -> None:
    questions = out / "questions.jsonl"
    questions.write_text("".join(json.dumps(row) + "\n" for row in reported_rows(data)))
    for name, flags in {"ttsp": SEARCHED, "one-call": ONE_CALL}.items():
        command = [TTSP, "eval", questions, "--out", out / name, "--base-url", base_url, *flags]
        subprocess.run([*command, "--concurrency", "2"], check=True, stdout=subprocess.DEVNULL)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    data, out = Path(sys.argv[1]), Path(sys.argv[2])
    out.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        urls = sys.argv[3:] or [stack.enter_context(SmolVlmServer(out / "vllm.log")).base_url]
        evaluate(data, out, urls[0])
    sys.exit(print_table(summarise(out)))
