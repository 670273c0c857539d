"""The pocket model on a real engine, as a `ttsp serve` that tests and benchmarks start and stop."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Self

import httpx2
import psutil

from ttsp.serving.engines.process import free_port, wait_until_healthy

POCKET_GGUF = Path(__file__).with_name("pocket") / "gguf" / "pocket-qwen3-vl.gguf"
SMOLVLM = "HuggingFaceTB/SmolVLM-500M-Instruct"
POCKET_VIEW_TOKENS = 16  # It was trained on views of 128x128 pixels.


class CpuServer:
    """vLLM."""

    command = (str(Path(__file__).with_name("cpu-vllm")),)

    def __init__(self, log: Path, *arguments: str, api_key: str | None = None) -> None:
        self.port, self.log, self.api_key = free_port(), log, api_key
        self.root = f"http://127.0.0.1:{self.port}"
        self.base_url = f"{self.root}/v1"
        self.home = log.with_suffix(".home")
        self._arguments = arguments
        self.variables: dict[str, str] = {}

    def start(self) -> Self:
        variables = {"TTSP_HOME": str(self.home), "TTSP_API_KEY": self.api_key or ""}
        with self.log.open("ab") as output:
            self.process = subprocess.Popen(
                [*self.command, "--port", str(self.port), *self._arguments],
                env=os.environ | variables | self.variables,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        try:
            is_up = wait_until_healthy(self.port, lambda: self.process.poll() is None)
            assert is_up, self.log.read_text()[-3000:]
        except BaseException:
            self.kill()
            raise
        return self

    def kill(self) -> None:
        """At once, with its engine and workers."""
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(self.process.pid)
            for process in [parent, *parent.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        self.process.wait()

    def metric(self, name: str) -> float:
        headers = {"authorization": f"Bearer {self.api_key}"}
        text = httpx2.get(f"{self.root}/metrics", headers=headers).text
        values = re.findall(rf"(?m)^(?:vllm|llamacpp):{name}(?:\{{.*\}})? (\S+)$", text)
        assert values, f"The engine has no metric {name}"
        return sum(map(float, values))

    __enter__ = start

    def __exit__(self, *error: object) -> None:
        self.kill()


class SmolVlmServer(CpuServer):
    """vLLM with published weights, which it downloads by name."""

    def __init__(self, log: Path) -> None:
        # A processor without bfloat16 instructions is much slower in that type.
        precision = "bfloat16" if "_bf16" in Path("/proc/cpuinfo").read_text() else "float32"
        flags = ["--model", SMOLVLM, "--served-model-name", SMOLVLM, "--dtype", precision]
        super().__init__(log, *flags, "--context-tokens", "8192", "--trust-request-mm-kwargs")
        self.variables = {"HF_HUB_OFFLINE": "0"}


class LlamaServer(CpuServer):
    command = (sys.executable, "-m", "ttsp", "serve", "--engine", "llama.cpp", "--preset", "paper")
    command += ("--model", str(POCKET_GGUF), "--view-tokens", str(POCKET_VIEW_TOKENS))
