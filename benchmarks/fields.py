"""Fields, on a simulator that misreads each one alone. None of this is the method's accuracy."""

import asyncio
import json
import subprocess
from collections import Counter
from pathlib import Path
from statistics import fmean

from PIL import Image

from ttsp import Result, Settings, aask
from ttsp.fields.schema import text_fields
from ttsp.lookups import usage_of
from ttsp.simulator.config import Config

from .figure import Figure, sized
from .processes import TTSP, peak_until_done, simulator_process

MISREADING, RECORDS = 0.15, sized(60, 2)
RECORD = {f"field_{n}": f"AB-{1000 + 137 * n}" for n in range(20)}
BLANK = Image.new("RGB", (256, 256), "white")


async def _ask_all(settings: Settings) -> list[Result]:
    schema = text_fields(list(RECORD))
    return [
        await aask(BLANK, settings=settings.changed(seed=seed), schema=schema)
        for seed in range(RECORDS)
    ]


def _by_whole_records(result: Result) -> object:
    ((answer, _),) = Counter(trace["answer"] for trace in result.traces).most_common(1)
    return json.loads(answer or "null")


def measure() -> list[Figure]:
    with simulator_process(Config(record=RECORD, misreading=MISREADING)) as base_url:
        fresh, ours, adaptive = (
            asyncio.run(_ask_all(Settings(base_url=base_url, **changes)))
            for changes in ({"use_ledger": False}, {}, {"adaptive": True})
        )
    ways = {
        "one trace": [(r.traces[0]["value"], usage_of(r.traces[:1])) for r in fresh],
        "a vote on whole records": [(_by_whole_records(r), r.usage) for r in fresh],
        "TTSP": [(r.value, r.usage) for r in ours],
        "TTSP, adaptive": [(r.value, r.usage) for r in adaptive],
    }
    figures: list[Figure] = []
    for name, outcomes in ways.items():
        right = fmean(value == RECORD for value, _ in outcomes)
        tokens = fmean(usage["completion_tokens"] for _, usage in outcomes)
        least = figures[1].value if name.startswith("TTSP") else 0
        basis = f"simulated; {tokens:,.0f} tokens a record"
        figures.append(Figure(f"Wholly right records, by {name}", right, basis, at_least=least))
    return figures


def measure_flatness(folder: Path) -> list[Figure]:
    peaks = []
    with simulator_process(Config(record={"total": None})) as base_url:
        for count in sized((100, 1000), (1, 2)):
            (files := folder / f"files{count}").mkdir()
            for number in range(count):
                Image.new("RGB", (400 + number % 50, 600), number).save(files / f"{number}.png")
            command = [TTSP, "extract", files, "--out", f"{files}.csv", "--field", "total"]
            command += ["--base-url", base_url, "--rounds", "2", "--width", "2"]
            process = subprocess.Popen(
                command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            peaks.append(peak_until_done(process))
            assert process.returncode == 0
    basis = f"{peaks[1]:.0f} MB, {peaks[0]:.0f} MB"
    name = "Peak memory of `ttsp extract`, 1,000 files ÷ 100"
    return [Figure(name, peaks[1] / peaks[0], basis, at_most=1.05)]
