"""Reading what an evaluation wrote."""

import csv
import json
from pathlib import Path


def summary(out="out"):
    return json.loads(Path(out, "summary.json").read_text())


def overall(out="out"):
    lines = [line for line in summary(out)["results"] if line["is_overall"]]
    return {f"{line['method']} {line['variant']}".strip(): line for line in lines}


def samples(out="out"):
    lines = [json.loads(line) for line in Path(out, "log.jsonl").read_text().splitlines()]
    return [line for line in lines if line["type"] == "sample"]


def predictions():
    with Path("out/predictions.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
