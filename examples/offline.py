"""Lets the other examples run anywhere: a generated scene, and a simulated model if need be.

The simulator is for trying things out, and is no part of the stable interface.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from ttsp import Settings
from ttsp.simulator.scenes import QUESTION, draw_scene
from ttsp.simulator.server import Simulator

__all__ = ["QUESTION", "endpoint_and_image"]


@contextmanager
def endpoint_and_image() -> Iterator[tuple[Settings, str]]:
    with Simulator() as simulator, TemporaryDirectory() as folder:
        image = Path(folder) / "shelves.png"
        draw_scene(3).image.save(image)
        if Settings().base_url is None:
            print("TTSP_BASE_URL is not set, so the model is simulated.")
        yield Settings(base_url=Settings().base_url or simulator.base_url, rounds=2), str(image)
