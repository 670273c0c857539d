"""llama.cpp's memory against its plan, and its threads' waiting: python -m benchmarks.llama_cost

The model has Qwen3-VL-2B's shape and random weights, and gets what is free on an 8 GB laptop.
"""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from unittest.mock import patch

import httpx2
import psutil
from PIL import Image

from scripts.random_gguf import write_random_model
from ttsp import Settings
from ttsp.media.images.store import data_url
from ttsp.serving.engines import llama_launch
from ttsp.serving.engines.llama_launch import LlamaLaunch
from ttsp.serving.engines.process import Engine, running

from .figure import Figure, print_table, sized
from .processes import peak_megabytes

FREE_BYTES = 5 * 2**30
_UNSEEN = count()


def seconds_for(llama: LlamaLaunch, side: int, tokens: int) -> float:
    """To read a new view of this side, and write so many tokens."""
    url = data_url(Image.new("RGB", (side, side), next(_UNSEEN)), "PNG")
    part = {"type": "image_url", "image_url": {"url": url}}
    body = {"messages": [{"role": "user", "content": [part]}], "max_tokens": tokens}
    body |= {"ignore_eos": True, "logprobs": True, "top_logprobs": 256}
    address = f"http://127.0.0.1:{llama.launch.port}/v1/chat/completions"
    headers, began = {"authorization": f"Bearer {llama.key}"}, time.perf_counter()
    httpx2.post(address, json=body, headers=headers, timeout=None).raise_for_status()
    return time.perf_counter() - began


@contextmanager
def busy_processes(number: int) -> Iterator[None]:
    with ExitStack() as stack:
        for _ in range(number):
            process = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while 1: pass"]))
            stack.callback(process.kill)
        yield


def measure(folder: Path) -> Iterator[Figure]:
    settings = Settings(model=str(write_random_model(folder)), preset="quick")
    rivals = [
        (0, "llama.cpp's own", {}, 1.1),
        (sized(4, 1), "passive", {"OMP_WAIT_POLICY": "PASSIVE"}, 1.2),
    ]
    for busy, rival, variables, most in rivals:
        with ExitStack() as stack:
            stack.enter_context(busy_processes(busy))
            with patch.object(llama_launch, "free_memory", return_value=FREE_BYTES):
                ours, other = (llama_launch.plan_llama_cpp(settings, folder / n) for n in "ab")
            engine = stack.enter_context(running(ours.launch, folder / "a", folder / "a.log"))
            launch = replace(other.launch, variables=variables)
            stack.enter_context(running(launch, folder / "b", folder / "b.log"))
            own, theirs = _in_turns(ours, replace(other, launch=launch))
            name = f"A zoom's turn beside {busy} busy processes, our waiting ÷ {rival}"
            yield Figure(name, own / theirs, f"{own:.1f} s, {theirs:.1f} s", at_most=most)
            if busy:
                yield _memory_figure(ours, engine)


def _in_turns(one: LlamaLaunch, other: LlamaLaunch) -> tuple[float, float]:
    """The mean seconds of each, in an order that cancels the machine's drift."""
    order = [one, other, other, one, other, one, one, other]
    timed = [(llama, seconds_for(llama, sized(512, 64), sized(75, 2))) for llama in order]
    first, second = (fmean(s for llama, s in timed if llama is own) for own in (one, other))
    return first, second


def _memory_figure(llama: LlamaLaunch, engine: Engine) -> Figure:
    seconds_for(llama, sized(1024, 64), 1)
    (server,) = psutil.Process(engine.process.pid).children()
    peak, planned = peak_megabytes(server.pid), llama.plan.peak_bytes / 1e6
    basis = f"{peak:,.0f} MB, {planned:,.0f} MB"
    return Figure(
        "Peak memory's distance from the plan", abs(peak / planned - 1), basis, at_most=0.2
    )


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        sys.exit(print_table(measure(Path(scratch))))
