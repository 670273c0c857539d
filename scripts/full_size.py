"""Real engines under real-size requests, with Qwen's own chat templates.

The pocket model does the arithmetic, and something else does the talking.
"""

import json
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gguf
import httpx2

from ttsp.simulator.config import Body, Config
from ttsp.simulator.front_end import Rejection
from ttsp.simulator.server import Simulator

from .cpu_server import POCKET_GGUF, CpuServer, LlamaServer
from .qwen_files import vendors_template
from .random_gguf import write_like

VIEW_TOKENS = "2048"


def full_size_llama(folder: Path, template: str, *flags: str) -> LlamaServer:
    """The pocket GGUF with another chat template, served for views of a real size."""
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy(POCKET_GGUF.with_name(f"mmproj-{POCKET_GGUF.name}"), folder)
    reader = gguf.GGUFReader(POCKET_GGUF)
    model = folder / POCKET_GGUF.name
    changes = {"tokenizer.chat_template": vendors_template(template)}
    write_like(POCKET_GGUF, model, changes, [(t.name, t.data, None) for t in reader.tensors])
    return LlamaServer(folder / "log", "--model", str(model), "--view-tokens", VIEW_TOKENS, *flags)


def full_size_vllm(folder: Path, backbone: str) -> CpuServer:
    """With the backbone's parsers. Each request brings its template, and may dictate its reply."""
    model = shutil.copytree(POCKET_GGUF.parent.parent / "model", folder / "model")
    tokenizer = json.loads((model / "tokenizer.json").read_text())
    vocabulary, merges = tokenizer["model"]["vocab"], tokenizer["model"]["merges"]
    for tag in ("<think>", "</think>"):  # The reasoning parsers need them as tokens.
        number = vocabulary[tag] = vocabulary.pop("".join(merges.pop()))
        tokenizer["added_tokens"].append(
            tokenizer["added_tokens"][-1] | {"id": number, "content": tag}
        )
    (model / "tokenizer.json").write_text(json.dumps(tokenizer))
    flags = ["--model", str(model), "--backbone", backbone, "--view-tokens", VIEW_TOKENS]
    flags += ["--trust-request-chat-template", "--enable-prompt-tokens-details"]
    flags += ["--structured-outputs-config", '{"enable_in_reasoning": true}']
    return CpuServer(folder / "log", *flags)


class Relay(Simulator):
    """It has the engine's name and limits. `answer` gets each request and returns the reply."""

    def __init__(self, engine: CpuServer, model: str, answer: Callable[[Body], Any]) -> None:
        super().__init__(Config(model=model, has_plugin=False))
        self.engine, self._answer = engine, answer
        self._client = httpx2.Client(base_url=engine.base_url, timeout=600, trust_env=False)
        (self.served,) = self._client.get("/models").json()["data"]

    def get(self, path: str) -> Body:
        if path != "/v1/models":
            return super().get(path)
        return {"data": [self.served | {"id": self.config.model, "root": None}]}

    def chat(self, body: Body, packed: bool) -> bytes:
        return json.dumps(self._answer(body)).encode()

    def simulated(self, body: Body) -> Any:
        return json.loads(super().chat(body, packed=False))

    def forward(self, body: Body, **changes: object) -> Any:
        sent = body | {"model": self.served["id"]} | changes
        reply = self._client.post(
            "/chat/completions", json={k: v for k, v in sent.items() if v is not None}
        )
        if reply.is_error:
            raise Rejection(reply.text, status=reply.status_code)
        return reply.json()
