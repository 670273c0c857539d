"""Every setting, defined once. Flags, `TTSP_*` variables, Studio fields and docs derive from it."""

import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

MAX_ROUNDS = 64
MAX_WIDTH = 256
MAX_TURNS = 64

Signal = Literal[
    "entropy",
    "answer-probability",
    "probability-margin",
    "mean-token-probability",
    "length-normalised-probability",
    "agreement",
]
BackboneName = Literal[
    "qwen3-vl",
    "qwen3-vl-thinking",
    "qwen3.5",
    "qwen3.6",
    "qwen2.5-vl",
    "deepeyes",
    "gemini",
    "smolvlm",
    "general",
]

Aim = Literal["auto", "model", "search"]
EngineName = Literal["auto", "vllm", "llama.cpp"]

NEGOTIABLE = ("top_logprobs", "signal")
"""A server that cannot give what these default to gets less, unless the user has set them."""

# Six is the least width at which one round's retained traces can settle a vote at 0.95.
# The top-p and top-k are those that Qwen recommends for Qwen3-VL.
QUICK: dict[str, Any] = {
    "rounds": 3,
    "width": 6,
    "view_tokens": 1024,
    "context_tokens": 16_384,
    "ledger_position": "after-image",
    "adaptive": True,
    "stop_confidence": 0.95,
    "top_p": 0.8,
    "top_k": 20,
}
OF_A_CALL = ("time_limit", "token_limit", "stream_traces")
"""These belong to the caller and not to the run, so a resume does not restore them."""
USUALLY_CHANGED = ("preset", "rounds", "width", "pages", "time_limit")
"""What `--help` lists, and Studio shows first."""


def page_ranges(pages: str) -> list[tuple[int, int | None]]:
    """The first and last page of each part of `1,4-6,9-`. None is the document's end."""
    ranges = []
    for part in pages.split(","):
        span = re.fullmatch(r"\s*([1-9]\d{0,8})\s*(?:([-–])\s*(\d{0,9}))?\s*", part)
        if not span or (span[3] and int(span[3]) < int(span[1])):
            raise ValueError("it must look like 1,4-6, and count from 1")
        last = span[3] if span[2] else span[1]
        ranges.append((int(span[1]), int(last) if last else None))
    return ranges


class RunSettings(BaseModel):
    """The settings that decide a run's result. They are stored with it and hold no secret."""

    model_config = ConfigDict(
        frozen=True,
        use_attribute_docstrings=True,
        ser_json_inf_nan="strings",
        hide_input_in_errors=True,
    )

    preset: Literal["paper", "quick"] = "paper"
    """The defaults to start from. `quick` suits slow engines; a built-in llama.cpp uses it."""
    rounds: int = Field(default=4, ge=1, le=MAX_ROUNDS)
    """How many rounds to run. Each round learns from the ledger of those before it."""
    width: int = Field(default=8, ge=1, le=MAX_WIDTH)
    """How many traces look at the image in each round. A question costs rounds times width."""
    fresh_ratio: float = Field(default=0.4, ge=0, le=1)
    """α: the share of a later round that does not see the ledger."""
    gate_ratio: float = Field(default=0.4, ge=0, lt=1)
    """ρ: the share of each round that the gate withholds."""
    top_logprobs: int = Field(default=256, ge=0, le=4096)
    """k_top: candidates per token over which entropy is taken. 0 needs the agreement signal."""
    critical_tokens: int = Field(default=128, ge=1)
    """k': how many of a trace's highest-entropy tokens make its score."""
    vote_temperature: float = Field(default=1.0, ge=0)
    """γ: 0 lets the best trace decide; inf is a plain majority."""
    audit_traces: int = Field(default=4, ge=1)
    """m: how many of a round's best traces the auditor reads."""
    max_confirmed: int = Field(default=8, ge=0, le=64)
    """The most confirmed entries in the ledger."""
    max_conflicts: int = Field(default=4, ge=0, le=64)
    """The most open conflicts in the ledger."""
    temperature: float = Field(default=1.0, ge=0, le=2)
    """Sampling temperature of traces. Audits are always greedy."""
    top_p: float = Field(default=1.0, gt=0, le=1)
    """Nucleus sampling of traces; 1 is off."""
    top_k: int = Field(default=0, ge=0)
    """Top-k sampling of traces; 0 is off."""
    context_tokens: int = Field(default=51_200, ge=1024)
    """The longest conversation, images included. A lower limit of the server wins."""
    view_tokens: int | None = Field(default=None, ge=4)
    """The most tokens in one view, first or crop. Unset: what the backbone and context allow."""
    turn_tokens: int = Field(default=4096, ge=1)
    """The most tokens generated in one turn or audit."""
    max_turns: int = Field(default=10, ge=1, le=MAX_TURNS)
    """The most turns in a trace. The last one asks for the answer."""
    seed: int = Field(default=0, ge=-(2**63), lt=2**63)
    """Each trace and turn derives its own seed from this one."""
    signal: Signal = "entropy"
    """The reliability score that the gate and the vote use."""
    backbone: BackboneName | None = None
    """The model family, which fixes box units and crop sizes. Unset: from the model's name."""
    aim: Aim = "auto"
    """Who chooses a trace's first crop. `auto`: the model, or a search if it does not zoom."""
    use_ledger: bool = True
    """Audit each round and guide the next. Off: every trace is fresh."""
    ledger_position: Literal["system", "after-image"] = "system"
    """Where guided traces read the ledger. After the image, they share the image's prefill."""
    adaptive: bool = False
    """Stop early when the winner cannot change, or the vote is settled with no open conflict."""
    stop_confidence: float = Field(default=0.8, gt=0.5, le=1)
    """How sure an adaptive run must be that the vote is settled. 1: only when it cannot change."""
    time_limit: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    """Seconds after which the traces that have finished give the answer. Unset: no limit."""
    token_limit: int | None = Field(default=None, ge=1)
    """Tokens, read and written, after which no request is sent and the finished traces answer."""
    abstain_below: float = Field(default=0.0, ge=0, le=1)
    """Give no answer if the winner has less than this share of the vote. It is no probability."""
    min_confidence: float = Field(default=0.5, ge=0, le=1)
    """An answer whose confidence is below this needs review. At 1, every answer does."""
    may_decline: bool = True
    """Invite the answers "Not there" and "Cannot tell". The paper's prompts do not."""
    answer_as: Literal["auto", "short", "text", "list", "point", "box"] = "auto"
    """The form of the answer, which decides how it is voted on. `auto`: from the question."""
    pages: str | None = None
    """Which pages of a PDF or a multi-page TIFF to read, such as 1,4-6. Unset: all."""
    review: bool = False
    """Interrupt the graph after each audit, so that a person can correct the ledger."""
    review_answer: bool = False
    """Interrupt the graph when the answer needs review, so that a person can accept or give it."""
    stream_traces: bool = False
    """Put each trace, with small pictures of its crops, on LangGraph's `messages` stream."""
    token_detail: bool = False
    """Also keep the per-token numbers that DeepConf and RTWI vote with."""

    @field_validator("pages", mode="before")
    @classmethod
    def _check_pages(cls, pages: object) -> str | None:
        if isinstance(pages, list | tuple):
            pages = ",".join(map(str, pages))
        if pages is None or pages == "":
            return None
        page_ranges(str(pages))
        return str(pages)

    @model_validator(mode="after")
    def _apply_preset(self) -> Self:
        if self.preset == "quick":
            vars(self).update({k: v for k, v in QUICK.items() if k not in self.model_fields_set})
        return self

    @model_validator(mode="after")
    def _require_something_to_score(self) -> Self:
        if self.top_logprobs < 2 and (self.top_logprobs, self.signal) != (0, "agreement"):
            raise ValueError("top_logprobs must be at least 2, or 0 with the signal agreement")
        return self

    def stored(self) -> dict[str, Any]:
        """The run settings alone, as strict JSON data."""
        plain: dict[str, Any] = json.loads(
            self.model_dump_json(include=set(RunSettings.model_fields))
        )
        return plain

    def changed(self, **changes: Any) -> Self:
        """A validated copy. What was never set stays unset, and so follows the preset."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        copy = object.__new__(type(self))
        BaseModel.__init__(copy, **given | changes)  # The variables have been read already.
        return copy

    def restored(self, stored: dict[str, Any], unset: Iterable[str] = ()) -> Self:
        """With a run's own settings. Those added since it was stored take their defaults."""
        own = dict(RunSettings.model_validate(stored))
        own |= {name: getattr(self, name) for name in OF_A_CALL}
        copy = self.changed(**own)
        copy.model_fields_set.difference_update(unset)
        return copy


class Settings(RunSettings, BaseSettings):
    """All settings. What is not passed comes from its `TTSP_*` variable, then from its default."""

    model_config = SettingsConfigDict(env_prefix="TTSP_", env_ignore_empty=True, extra="forbid")

    base_url: str | None = None
    """The OpenAI-compatible endpoint, such as http://localhost:8000/v1."""
    model: str | None = None
    """The served model's name, or the hub repository, folder or .gguf file to start."""
    engine: EngineName = "auto"
    """What to start when no endpoint is set. `auto`: vLLM with a GPU, otherwise llama.cpp."""
    api_key: SecretStr | None = None
    """The endpoint's key. Prefer the variable: other users can see a flag."""
    timeout: float = Field(default=600.0, gt=0, allow_inf_nan=False)
    """Seconds to wait for one reply."""
    retries: int = Field(default=4, ge=0, le=20)
    """Further tries after a time-out, a lost connection or a server error."""
    max_in_flight: int = Field(default=64, ge=1)
    """The most requests that this process has open to the endpoint."""
    extra_body: dict[str, Any] = Field(default_factory=dict)
    """JSON fields added to every request. A null removes a field that the server refuses."""
    prompts: Path | None = None
    """A folder of templates that go before ours of the same name. `ttsp prompts` writes ours."""
    home: Path = Field(Path("~/.local/share/ttsp"), validate_default=True)
    """The folder of stored runs, images and downloaded models."""
    checkpoint: SecretStr | None = None
    """A postgresql:// URL at which to store runs. Unset: SQLite in the home folder."""
    delta_checkpoints: bool = False
    """Store only what each step adds. Your checkpointer must then keep all of a thread's."""
    image_cache_mb: int = Field(default=2048, ge=0)
    """The most memory, in MB, that decoded and encoded images may hold."""
    served: bool = False
    """Treat callers as remote. Always on under a LangGraph server."""
    allowed_folder: Path | None = None
    """The only folder whose images can be named by path. Unset: any, or none when served."""
    allow_urls: bool = False
    """Let remote callers name images by http(s) URL."""
    max_traces: int = Field(default=64, ge=1)
    """The most traces, rounds times width, that a remote caller can ask for."""

    @field_validator("base_url")
    @classmethod
    def _complete_base_url(cls, url: str | None) -> str | None:
        if url is None:
            return None
        parts = urlsplit(url.strip())
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError("it must look like http://localhost:8000/v1")
        if parts.username or parts.password or parts.query:
            raise ValueError("it must hold no credentials or query; set TTSP_API_KEY instead")
        return f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/') or '/v1'}"

    @field_validator("api_key")
    @classmethod
    def _fit_key_for_a_header(cls, key: SecretStr | None) -> SecretStr | None:
        # The HTTP library would quote a bad header, and with it the key, in its error.
        text = key.get_secret_value().strip() if key else ""
        if not (text.isascii() and text.isprintable()):
            raise ValueError("it must be printable ASCII")
        return SecretStr(text) if text else None

    @field_validator("checkpoint")
    @classmethod
    def _require_postgres(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not url.get_secret_value().startswith(("postgresql://", "postgres://")):
            raise ValueError("it must be a postgresql:// URL")
        return url

    @field_validator("home", "allowed_folder", "prompts")
    @classmethod
    def _expand_home(cls, folder: Path | None) -> Path | None:
        return folder and Path(os.path.expanduser(folder))  # noqa: PTH111 (`~nobody` must not raise)
