"""The pocket model on real vLLM, as a process that tests and benchmarks start and stop."""

import os
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Self

import httpx2

from ttsp.serving.engines.launcher import free_port, wait_until_healthy

SCRIPT = Path(__file__).with_name("cpu-vllm")


class CpuServer:
    def __init__(self, log: Path, *arguments: str, api_key: str | None = None) -> None:
        self.port, self.log, self.api_key = free_port(), log, api_key
        self.root = f"http://127.0.0.1:{self.port}"
        self.base_url = f"{self.root}/v1"
        self._arguments = arguments

    def start(self) -> Self:
        variables = {"TTSP_API_KEY": self.api_key} if self.api_key else {}
        with self.log.open("ab") as output:
            self._process = subprocess.Popen(
                [SCRIPT, "--port", str(self.port), *self._arguments],
                env=os.environ | variables,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        try:
            wait_until_healthy(self._process, self.port, self.log)
        except BaseException:
            self.kill()
            raise
        return self

    def kill(self) -> None:
        """With its engine and workers, which are in its process group."""
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    def metric(self, name: str) -> float:
        text = httpx2.get(f"{self.root}/metrics").text
        values = re.findall(rf"(?m)^vllm:{name}\{{.*\}} (\S+)$", text)
        assert values, f"vLLM has no metric {name}"
        return sum(map(float, values))

    __enter__ = start

    def __exit__(self, *error: object) -> None:
        self.kill()
