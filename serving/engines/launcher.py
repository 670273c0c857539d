"""Starting vLLM with the flags that TTSP needs."""

import ctypes
import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path

import httpx2

from ...method.errors import EndpointError
from ...method.question import MAX_CALLS_PER_TURN, MAX_IMAGES
from ...method.settings import Settings
from ..backbones import BACKBONES, DEFAULT_BACKBONE, recognise

DEFAULT_MODEL = "Qwen/Qwen3-VL-4B-Instruct"
HOST = "127.0.0.1"
STOP_SECONDS = 30
PR_SET_PDEATHSIG = 1


@dataclass(frozen=True)
class Launch:
    arguments: list[str]
    variables: dict[str, str]
    secrets: dict[str, str]

    @property
    def environment(self) -> dict[str, str]:
        return os.environ | self.variables | self.secrets

    def __str__(self) -> str:
        assignments = [f"{name}={shlex.quote(value)}" for name, value in self.variables.items()]
        return " ".join([*assignments, shlex.join(self.arguments)])


def has_vllm() -> bool:
    return find_spec("vllm") is not None


def plan_launch(settings: Settings, port: int, extra: Sequence[str] = ()) -> Launch:
    """`extra` comes last, so that it overrides any flag of ours."""
    model = settings.model or DEFAULT_MODEL
    backbone = BACKBONES[settings.backbone or recognise(model) or DEFAULT_BACKBONE]
    most_images = MAX_IMAGES + MAX_CALLS_PER_TURN * (settings.max_turns - 1)
    flags = {
        "--model": model,
        "--host": HOST,
        "--port": port,
        "--max-model-len": settings.context_tokens,
        "--max-logprobs": settings.top_logprobs,
        "--limit-mm-per-prompt": json.dumps({"image": most_images, "video": 0}),
        "--tool-call-parser": backbone.tool_parser,
        "--reasoning-parser": backbone.reasoning_parser,
    }
    arguments = [sys.executable, "-m", "vllm.entrypoints.openai.api_server"]
    arguments += [str(part) for flag in flags.items() if flag[1] is not None for part in flag]
    arguments += ["--enable-auto-tool-choice", "--enable-prefix-caching", *extra]
    secrets = {"VLLM_API_KEY": settings.api_key.get_secret_value()} if settings.api_key else {}
    return Launch(arguments, {"VLLM_PLUGINS": ",".join(_plugins())}, secrets)


def _plugins() -> list[str]:
    """VLLM_PLUGINS is an allow-list, so it must also name what would have loaded without it."""
    if "VLLM_PLUGINS" in os.environ:
        names = os.environ["VLLM_PLUGINS"].split(",")
    else:
        installed = entry_points()
        groups = {g for g in installed.groups if g.startswith("vllm.")} - {"vllm.endpoint_plugins"}
        names = sorted(entry.name for group in groups for entry in installed.select(group=group))
    return list(dict.fromkeys([*filter(None, names), "ttsp"]))


def free_port() -> int:
    with socket.socket() as listener:
        listener.bind((HOST, 0))
        return int(listener.getsockname()[1])


@contextmanager
def temporary_server(settings: Settings, log: Path) -> Iterator[str]:
    """Run vLLM for the length of the block, and give its base URL."""
    port = free_port()
    launch = plan_launch(settings, port)
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("wb") as output:
        process = subprocess.Popen(
            launch.arguments,
            env=launch.environment,
            stdout=output,
            stderr=subprocess.STDOUT,
            preexec_fn=_ending_with_parent(),
        )
    try:
        wait_until_healthy(process, port, log)
        yield f"http://{HOST}:{port}/v1"
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(STOP_SECONDS)
        process.kill()


def _ending_with_parent() -> Callable[[], object] | None:
    """So that even `kill -9` on this process frees the GPU. Only Linux offers it."""
    if sys.platform != "linux":
        return None
    return partial(ctypes.CDLL(None).prctl, PR_SET_PDEATHSIG, int(signal.SIGTERM))


def wait_until_healthy(process: subprocess.Popen[bytes], port: int, log: Path) -> None:
    """There is no deadline, because a first start downloads the weights."""
    with httpx2.Client(trust_env=False) as client:
        while process.poll() is None:
            with suppress(httpx2.HTTPError):
                if client.get(f"http://{HOST}:{port}/health").is_success:
                    return
            time.sleep(0.5)
    lines = log.read_text(errors="replace").splitlines()
    # A worker's error comes first, far above those of the processes that it brought down.
    errors = [line for line in lines if re.search(r"\wError: ", line) and "WARNING" not in line]
    excerpt = "\n".join(dict.fromkeys(errors[:1] + lines[-5:]))
    raise EndpointError(f"vLLM stopped while starting. Its log, {log}, says:\n{excerpt}")
