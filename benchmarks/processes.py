"""The simulator and `ttsp eval`, each in a process of its own."""

import json
import multiprocessing
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from ttsp.simulator.config import Config
from ttsp.simulator.server import Simulator

TTSP = Path(sys.executable).with_name("ttsp")


Server = Callable[[Config], Simulator]


def _serve(kind: Server, config: Config, parent: Connection) -> None:
    with kind(config) as simulator:
        parent.send(simulator.base_url)
        threading.Event().wait()


@contextmanager
def simulator_process(config: Config, kind: Server = Simulator) -> Iterator[str]:
    """Apart from the client, so that the two do not share an interpreter lock."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(
        target=_serve, args=(kind, config, theirs)
    )
    process.start()
    try:
        yield ours.recv()
    finally:
        process.kill()


@dataclass(frozen=True)
class Evaluated:
    overall: dict[str, Any]
    seconds: float
    peak_megabytes: float


def evaluate(data: Path, out: Path, base_url: str, *flags: object) -> Evaluated:
    command = [TTSP, "eval", data, "--out", out, "--method", "ttsp", "--base-url", base_url, *flags]
    start = time.perf_counter()
    with out.with_suffix(".txt").open("w") as log:
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log)
        peak = peak_until_done(process)
    assert process.returncode == 0, out.with_suffix(".txt").read_text()
    overall = json.loads((out / "summary.json").read_text())["results"][0]
    return Evaluated(overall, time.perf_counter() - start, peak)


def peak_megabytes(process: int) -> float:
    """From /proc, because a child's ru_maxrss starts at its parent's size."""
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.partition("VmHWM:")[2].partition("kB")[0] or 0) * 1024 / 1e6


def peak_until_done(process: subprocess.Popen[bytes]) -> float:
    peak = 0.0
    while process.poll() is None:
        peak = max(peak, peak_megabytes(process.pid))
        time.sleep(0.05)
    return peak
