"""The memory plan against llama.cpp's real peak, and its speed: python -m benchmarks.llama_cost

The model has Qwen3-VL-2B's shape and random weights, and gets what is free on an 8 GB laptop.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import httpx2
import psutil
from PIL import Image

from scripts.random_gguf import write_random_model
from ttsp import Settings
from ttsp.serving.engines import llama_launch
from ttsp.serving.engines.process import running
from ttsp.tools.images.store import data_url

from .figure import Figure, print_table
from .processes import peak_megabytes

FREE_BYTES = 5 * 2**30


def measure(folder: Path) -> list[Figure]:
    settings = Settings(model=str(write_random_model(folder)), preset="quick")
    with patch.object(llama_launch, "free_memory", return_value=FREE_BYTES):
        llama = llama_launch.plan_llama_cpp(settings, folder / "slots")

    def timings(part: dict[str, object], tokens: int) -> dict[str, float]:
        body = {"messages": [{"role": "user", "content": [part]}], "max_tokens": tokens}
        body |= {"ignore_eos": True, "logprobs": True, "top_logprobs": 256}
        url = f"http://127.0.0.1:{llama.launch.port}/v1/chat/completions"
        headers = {"authorization": f"Bearer {llama.key}"}
        return httpx2.post(url, json=body, headers=headers, timeout=None).json()["timings"]

    def view(side: int) -> dict[str, object]:
        url = data_url(Image.new("RGB", (side, side)), "PNG")
        return {"type": "image_url", "image_url": {"url": url}}

    with running(llama.launch, folder / "slots", folder / "log") as engine:
        first, crop = timings(view(1024), 64), timings(view(512), 1)
        text = timings({"type": "text", "text": "x" * 256}, 1)
        (server,) = psutil.Process(engine.process.pid).children()
        peak = peak_megabytes(server.pid)
    print(
        f"Tokens a second: {first['prompt_per_second']:.1f} reading a view of 1,024, "
        f"{crop['prompt_per_second']:.1f} a crop of 256, {text['prompt_per_second']:.1f} text; "
        f"{first['predicted_per_second']:.1f} writing."
    )
    planned = llama.plan.peak_bytes / 1e6
    basis = f"{peak:,.0f} MB, {planned:,.0f} MB"
    return [
        Figure("Peak memory's distance from the plan", abs(peak / planned - 1), basis, at_most=0.2)
    ]


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        sys.exit(print_table(measure(Path(scratch))))
