"""`ttsp demo`."""

import argparse
from pathlib import Path

from .answer import finish
from .flags import RUN, STORE, add_settings, read_settings
from .outputs import add_outputs
from .parser import CommandParser
from .terminal import tell

SCENE_WIDTH = 3072


def configure(parser: CommandParser) -> None:
    parser.add_argument("--scene", type=int, default=2, help="Which scene to generate. [2]")
    add_outputs(parser)
    parser.set_defaults(report=Path("ttsp-demo.html"))
    add_settings(parser, RUN + STORE)


def run(arguments: argparse.Namespace) -> int:
    from ..concurrency import run_blocking
    from ..runs.creation import create_run
    from ..simulator.scenes import draw_scene
    from ..simulator.server import Simulator

    tell("The model is simulated: this shows how TTSP works, not how accurate it is.", "yellow")
    scene = draw_scene(arguments.scene, SCENE_WIDTH)
    tell(f"{scene.question} (It is {scene.colour}.)")
    with Simulator() as simulator:
        settings = read_settings(arguments, base_url=simulator.base_url, model=None, api_key=None)
        creation = create_run(scene.image, scene.question, scene.options, settings, None)
        return finish(run_blocking(creation), settings, arguments)
