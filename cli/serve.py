"""`ttsp serve`."""

import argparse
import os

from ..method.errors import InputError
from ..serving.engines.launcher import DEFAULT_MODEL, HOST, has_vllm, plan_launch
from .flags import add_settings, read_settings
from .terminal import show, tell


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"The default model is {DEFAULT_MODEL}."
    parser.add_argument("--port", type=int, default=8000, help="The port, on loopback. [8000]")
    parser.add_argument("--print", action="store_true", help="Show the command; start nothing.")
    names = ("model", "backbone", "api_key", "top_logprobs", "context_tokens", "max_turns")
    add_settings(parser, names)


def run(arguments: argparse.Namespace) -> int:
    extra = [word for word in arguments.extra if word != "--"]
    if extra and not extra[0].startswith("-"):
        arguments.model = extra.pop(0)  # As in `vllm serve MODEL`.
    launch = plan_launch(read_settings(arguments), arguments.port, extra)
    if not arguments.print:
        if not has_vllm():
            raise InputError("vLLM is not installed. Install TTSP's `gpu` extra, or use --print.")
        url = f"http://{HOST}:{arguments.port}/v1"
        tell(f"Starting vLLM. When it is up: export TTSP_BASE_URL={url}")
        os.execve(launch.arguments[0], launch.arguments, launch.environment)
    show(launch)
    return 0
