"""The speed targets: python -m benchmarks [PART]...

The parts are logprobs, uploads, scaling, reads, overhead, pooling, startup, load, flatness, fields,
extract, tables, checkpoints, finding, heavy, pyramid and priors.
"""

import asyncio
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from scripts.cpu_server import CpuServer

from . import (
    checkpoints,
    fields,
    finding,
    heavy,
    load,
    logprobs,
    overhead,
    pooling,
    priors,
    pyramid,
    reads,
    scaling,
    startup,
    tables,
    uploads,
)
from .figure import Figure, print_table

NEED_VLLM = {"logprobs", "uploads", "scaling"}
STANDING_ALONE = {
    "reads": reads.measure,
    "overhead": lambda folder: overhead.measure(),
    "pooling": lambda folder: pooling.measure(),
    "startup": startup.measure,
    "load": load.measure,
    "flatness": scaling.measure_flatness,
    "fields": lambda folder: fields.measure(),
    "extract": fields.measure_flatness,
    "tables": tables.measure,
    "checkpoints": checkpoints.measure,
    "finding": finding.measure,
    "heavy": heavy.measure,
    "pyramid": pyramid.measure,
    "priors": priors.measure,
}


def figures(parts: set[str], folder: Path) -> Iterator[Figure]:
    if parts & NEED_VLLM:
        with CpuServer(folder / "vllm.log") as server:
            if "logprobs" in parts:
                yield from asyncio.run(logprobs.measure(server.base_url))
            if "uploads" in parts:
                yield from asyncio.run(uploads.measure(server.port, folder))
            if "scaling" in parts:
                yield from scaling.measure(server.base_url, folder)
    for name, measure in STANDING_ALONE.items():
        if name in parts:
            yield from measure(folder)


if __name__ == "__main__":
    everything = NEED_VLLM | set(STANDING_ALONE)
    if not set(sys.argv[1:]) <= everything:
        sys.exit(__doc__)
    with TemporaryDirectory() as scratch:
        os.environ["TTSP_HOME"] = scratch
        sys.exit(print_table(figures(set(sys.argv[1:]) or everything, Path(scratch))))
