"""Large photos under load, on the simulator: CPU, memory and decodes, each in a new process."""

import asyncio
import json
import multiprocessing
import os
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

from PIL import Image, ImageChops

from ttsp import Settings, aask
from ttsp.media.images import store
from ttsp.simulator.config import Body, Config
from ttsp.simulator.scenes import QUESTION, draw_scene
from ttsp.simulator.server import Simulator

from .figure import Figure, sized
from .processes import peak_megabytes, simulator_process

QUESTIONS, FEW, MANY = sized((30, 3, 30), (2, 1, 2))
CACHE_MB, BESIDES_MB = 512, 500


class RovingSimulator(Simulator):
    """It spreads its zooms over all of a question's images."""

    def chat(self, body: Body, packed: bool) -> bytes:
        reply = json.loads(super().chat(body, packed))
        for call in reply["choices"][0]["message"].get("tool_calls", []):
            arguments = json.loads(call["function"]["arguments"]) | {"img_idx": body["seed"] % 16}
            call["function"]["arguments"] = json.dumps(arguments)
        return json.dumps(reply).encode()


def write_photos(folder: Path, count: int, width: int) -> list[Path]:
    """One noisy scene. A comment gives each copy its own digest, which is all that caches see."""
    scene = draw_scene(3, width).image
    noise = Image.effect_noise(scene.size, 4).convert("RGB")
    ImageChops.add(scene, noise, offset=-128).save(first := folder / f"{width}.jpg", quality=90)
    paths, data = [folder / f"{width}-{number}.jpg" for number in range(count)], first.read_bytes()
    for number, path in enumerate(paths):
        path.write_bytes(data[:2] + b"\xff\xfe\x00\x04" + number.to_bytes(2) + data[2:])
    return paths


def _ask_all(
    questions: list[list[Path]], at_once: int, settings: Settings
) -> tuple[float, float, int]:
    async def work() -> None:
        queue = iter(questions)

        async def worker() -> None:
            for images in queue:
                await aask(images, QUESTION, settings=settings)

        await asyncio.gather(*(worker() for _ in range(at_once)))

    decodes, decode, start = [], store.decode, time.process_time()
    with patch.object(store, "decode", lambda *file: decodes.append(1) or decode(*file)):
        asyncio.run(work())
    return (time.process_time() - start) / len(questions), peak_megabytes(os.getpid()), len(decodes)


def in_a_new_process(*arguments: object) -> tuple[float, float, int]:
    """CPU seconds a question, peak megabytes, and decodes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_ask_all, *arguments).result()


def memory_figure(name: str, peak: float, settings: Settings, photo: Path) -> Figure:
    width, height = Image.open(photo).size
    allowed = (settings.image_cache_mb * 2**20 + 4 * width * height) / 1e6 + BESIDES_MB
    basis = f"{peak:,.0f} MB, {allowed:,.0f} MB"
    return Figure(
        f"Peak memory ÷ (cache + an image + 500 MB), {name}", peak / allowed, basis, at_most=1
    )


def measure(folder: Path) -> Iterator[Figure]:
    photos = write_photos(folder, QUESTIONS, sized(5664, 512))  # 20 megapixels
    with simulator_process(Config()) as base_url:
        settings = Settings(base_url=base_url, rounds=2, image_cache_mb=CACHE_MB)
        few, many = (in_a_new_process([[p] for p in photos], n, settings) for n in (FEW, MANY))
    basis = f"{many[0]:.2f} s, {few[0]:.2f} s; {many[2]} and {few[2]} decodes"
    yield Figure(f"CPU a question, {MANY} at once ÷ {FEW}", many[0] / few[0], basis, at_most=1.3)
    yield memory_figure(f"{MANY} at once", many[1], settings, photos[0])

    photos = write_photos(folder, 16, sized(8944, 512))  # 50 megapixels
    with simulator_process(Config(), RovingSimulator) as base_url:
        _, peak, decodes = in_a_new_process([photos], 1, settings := Settings(base_url=base_url))
    yield Figure("Decodes an image, 16 in one question", decodes / 16, f"{decodes}", at_most=1.1)
    yield memory_figure("16 in one question", peak, settings, photos[0])
