"""The `ttsp` command. Each subcommand's module is imported only when it is chosen."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

COMMANDS = {
    "ask": "Answer a question about one or more images.",
    "extract": "Read the same fields from many files into a table.",
    "resume": "Continue a stored run.",
    "runs": "List or delete stored runs, or prune the images of graph threads.",
    "report": "Write the HTML report of a run or an evaluation.",
    "prompts": "Write TTSP's prompts to a folder, to edit and pass as --prompts.",
    "doctor": "Check that an endpoint can run TTSP.",
    "serve": "Keep an engine running. Unknown arguments go to vLLM or `llama-server`.",
    "mcp": "Offer TTSP to a coding agent, as an MCP server on standard input and output.",
    "proxy": "Offer TTSP as if it were a model, on OpenAI's chat routes.",
    "demo": "Run the whole graph on a simulated model.",
    "labels": "Turn reviewed runs and corrected tables into questions for `ttsp eval`.",
    "eval": "Score TTSP and its baselines on a benchmark or on your own questions.",
}
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Exit codes: 0 answered; 1 no answer, or the endpoint or store failed; 2 bad input."""
    try:
        return _run(list(sys.argv[1:] if argv is None else argv))
    except KeyboardInterrupt:  # It may come before the terminal's library has loaded.
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED


def _run(words: list[str]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A pipe on Windows has no Greek letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    name = _top_parser().parse_args(words[:1]).command

    from ..errors import InputError, TTSPError
    from .allocator import keep_memory_flat
    from .parser import CommandParser
    from .terminal import show_notices, tell

    keep_memory_flat()
    show_notices()
    command, parser = import_module(f".{name}", __package__), CommandParser(name, COMMANDS[name])
    command.configure(parser)
    if name == "serve":
        arguments, extra = parser.parse_known_args(words[1:])
        arguments.extra = extra
    else:
        arguments = parser.read(words[1:])
    try:
        code: int = command.run(arguments)
        sys.stdout.flush()
    except TTSPError as error:
        tell(str(error), style="red")
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return code


def _top_parser() -> argparse.ArgumentParser:
    from importlib.metadata import version

    parser = argparse.ArgumentParser(
        "ttsp", description="Answer hard questions about large images by looking many times."
    )
    parser.add_argument("--version", action="version", version=f"ttsp {version('ttsp')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser
