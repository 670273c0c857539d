"""A light PDF beside a caller with 64 dense A0 sheets, in one process."""

import asyncio
import time
import zlib
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from statistics import median

import numpy as np

from tests.pdfs import lines, pdf
from ttsp import Settings, aask
from ttsp.simulator.config import Config

from .figure import Figure, sized
from .processes import simulator_process

DISTINCT_STROKES = 10_000


def dense_sheets(pages: int, strokes: int) -> bytes:
    """Every page has the same strokes, so the file is small and each page is as much work."""
    ends = np.random.default_rng(0).integers(0, 2300, (DISTINCT_STROKES, 2))
    some = "".join(f"{x} {y} m {x + 40} {y + 25} l S\n" for x, y in ends).encode()
    stream = zlib.compress(some * (strokes // DISTINCT_STROKES), 1)
    kids = b" ".join(b"%d 0 R" % (4 + page) for page in range(pages))
    objects = [
        b"<</Type/Catalog/Pages 2 0 R>>",
        b"<</Type/Pages/Count %d/Kids[%s]>>" % (pages, kids),
        b"<</Length %d/Filter/FlateDecode>>stream\n%s\nendstream" % (len(stream), stream),
        *[b"<</Type/Page/Parent 2 0 R/MediaBox[0 0 2384 3370]/Contents 3 0 R>>"] * pages,
    ]
    file, table = b"%PDF-1.4\n", b"xref\n0 %d\n0000000000 65535 f \n" % (len(objects) + 1)
    for number, body in enumerate(objects, 1):
        table += b"%010d 00000 n \n" % len(file)
        file += b"%d 0 obj\n%s\nendobj\n" % (number, body)
    trailer = b"trailer<</Size %d/Root 1 0 R>>\nstartxref\n%d\n%%%%EOF"
    return file + table + trailer % (len(objects) + 1, len(file))


async def _compare(settings: Settings) -> Figure:
    unseen = count()

    async def light() -> float:
        page, began = pdf(lines(f"Invoice {next(unseen)}")), time.perf_counter()
        await aask(page, "What is its number?", settings=settings)
        return time.perf_counter() - began

    alone = median([await light() for _ in range(8)][1:])
    heavy = asyncio.create_task(
        aask(dense_sheets(sized(64, 2), sized(500_000, 10_000)), "What?", settings=settings)
    )
    beside = []
    while not heavy.done():  # All the while that its text is read and its pages are drawn.
        await asyncio.sleep(1)
        beside.append(await light())
    await heavy
    basis = f"{alone:.2f} s alone; {median(beside):.2f} s, and at worst {max(beside):.2f} s"
    name = "A one-page PDF beside 64 dense A0 sheets ÷ alone"
    return Figure(name, median(beside) / alone, f"{basis} of {len(beside)} tries", at_most=3)


def measure(folder: Path) -> Iterator[Figure]:
    with simulator_process(Config()) as base_url:
        yield asyncio.run(_compare(Settings(base_url=base_url, rounds=1, width=2)))
