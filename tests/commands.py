"""Running the `ttsp` command, and comparing what runs give."""

import subprocess
import sys
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).parent.parent
TTSP = [sys.executable, "-m", "ttsp"]


def spawn(*arguments, **options):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*TTSP, *map(str, arguments)], **streams, **options)


def ask_arguments(question):
    options = [word for option in question["options"] for word in ("--option", option)]
    return ["ask", question["image"], question["question"], *options]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


def wait_until_idle(process):
    """Until it has done all that it can without another reply, however busy the machine is."""
    watched = psutil.Process(process.pid)
    wait_for(lambda: watched.cpu_percent(interval=0.7) < 3)


def substance(result):
    """A result without what differs between equal runs."""
    data = result if isinstance(result, dict) else result.to_dict()
    return {**data, "run_id": None, "seconds": None, "asked": None}


def start(question, settings, *arguments, **options):
    flags = [
        "--base-url",
        settings.base_url,
        "--rounds",
        settings.rounds,
        "--width",
        settings.width,
    ]
    flags += ["--checkpoint", settings.checkpoint.get_secret_value()] if settings.checkpoint else []
    return spawn(*ask_arguments(question), *flags, *arguments, **options)
