"""`ttsp serve`."""

import argparse
from pathlib import Path

from ..errors import InputError
from ..serving.engines.llama_launch import plan_llama_cpp
from ..serving.engines.local import choose_engine, served_engine, with_engine
from ..serving.engines.process import HOST
from ..serving.engines.vllm_launch import DEFAULT_MODEL, plan_vllm
from .flags import add_settings, port_number, read_settings
from .parser import CommandParser
from .terminal import show, tell

SETTINGS = "engine model backbone api_key preset top_logprobs context_tokens view_tokens max_turns"


def configure(parser: CommandParser) -> None:
    parser.epilog = f"The default model is {DEFAULT_MODEL}, or on a small machine its 2B."
    parser.add_argument("--port", type=port_number, default=8000, help="On loopback. [8000]")
    parser.add_argument("--print", action="store_true", help="Show the command; start nothing.")
    add_settings(parser, [*SETTINGS.split(), "allow_urls", "home"])


def run(arguments: argparse.Namespace) -> int:
    extra = [word for word in arguments.extra if word != "--"]
    if extra and not extra[0].startswith("-"):
        arguments.model = extra.pop(0)  # As in `vllm serve MODEL`.
    settings, port = read_settings(arguments), arguments.port
    if arguments.print:
        # A printed command is mostly for another machine, so it is vLLM's unless told otherwise.
        if settings.engine == "llama.cpp" or (settings.model or "").lower().endswith(".gguf"):
            settings = with_engine(settings, "llama.cpp")
            show(plan_llama_cpp(settings, Path(), extra, download=False).launch)
        else:
            show(plan_vllm(settings, port, extra, download=False))
        return 0
    if (name := choose_engine(settings)) is None:
        raise InputError("No engine is installed. Install TTSP's `local` or `gpu` extra.")
    with served_engine(with_engine(settings, name), port, extra) as engine:
        tell(
            f"{engine.launch.name} is up, and `ttsp ask` will find it. "
            f"For other programs: export TTSP_BASE_URL=http://{HOST}:{port}/v1"
        )
        if engine.wait():
            raise engine.failure("while serving")
    return 0
