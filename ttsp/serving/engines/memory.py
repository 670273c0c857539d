"""What a model needs in memory, and fitting llama.cpp or vLLM into what is free."""

import os
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ...settings import RunSettings

KIB, MIB, GIB = 2**10, 2**20, 2**30
LEAST_CONTEXT = 4096

CLIENT_BYTES = 700 * MIB
# Fitted to llama.cpp's peak on the 2B model's shape. `python -m benchmarks.llama_cost` checks it.
LLAMA_BYTES, LLAMA_BYTES_PER_VIEW_TOKEN = 300 * MIB, 256 * KIB
LARGEST_LLAMA_VIEW = 4096  # llama.cpp's own default.
MOST_SLOTS = 4
LLAMA_BATCH = 512  # A sliding layer holds one batch beside its window.
# Of the architectures whose files do not say which layers have a sliding window.
FULL_LAYER_EVERY = {"gemma2": 2, "gemma3": 6, "gemma3n": 5}

NVIDIA_SMIS_ORDER = "PCI_BUS_ID"
"""CUDA itself puts the fastest card first, which may not be the one that was measured."""
VLLM_SHARE = 0.92  # vLLM's own default.
VLLM_BYTES = 2 * GIB  # Activations and CUDA graphs: an estimate, not a measurement.


@dataclass(frozen=True)
class Footprint:
    weights: int
    kv_per_token: int
    kv_per_slot: int = 0
    """Of the layers that see only a sliding window, whatever the context."""


def cache_needs(header: dict[str, Any]) -> tuple[int, int]:
    """The bytes of a GGUF model's cache: for each token, and for each slot."""
    layers = header["block_count"] // header.get("full_attention_interval", 1)
    heads = header.get("attention.head_count_kv", 8)
    heads_by_layer = heads if isinstance(heads, list) else [heads] * layers
    window = header.get("attention.sliding_window", 0)
    slides = header.get("attention.sliding_window_pattern")
    if not isinstance(slides, list):
        period = slides or FULL_LAYER_EVERY.get(header.get("architecture", ""), 1)
        slides = [bool(window) and (layer + 1) % period for layer in range(len(heads_by_layer))]
    sliding = sum(count for count, is_on in zip(heads_by_layer, slides, strict=False) if is_on)
    per_head = 4 * header.get("attention.key_length", 128)  # Keys and values, at two bytes each.
    return (sum(heads_by_layer) - sliding) * per_head, sliding * per_head * (window + LLAMA_BATCH)


@dataclass(frozen=True)
class LlamaPlan:
    model: Footprint
    slots: int
    context_tokens: int
    """Of each slot."""
    view_tokens: int

    @property
    def peak_bytes(self) -> int:
        slot = self.context_tokens * self.model.kv_per_token + self.model.kv_per_slot
        views = self.view_tokens * LLAMA_BYTES_PER_VIEW_TOKEN
        return self.model.weights + self.slots * slot + views + LLAMA_BYTES


def plan_llama(model: Footprint, settings: RunSettings, free: int) -> LlamaPlan | None:
    """Slots are given up first, since they only buy speed; then context, and views with it."""
    context = settings.context_tokens
    while True:
        view = min(settings.view_tokens or LARGEST_LLAMA_VIEW, context // 2)
        if context < settings.context_tokens:
            view = min(view, context // 6)
        for slots in range(min(MOST_SLOTS, settings.width), 0, -1):
            plan = LlamaPlan(model, slots, context, view)
            # A slot beyond the first must leave the rest of the machine some room.
            if plan.peak_bytes <= (free - CLIENT_BYTES) * (1 if slots == 1 else 0.75):
                return plan
        if context <= LEAST_CONTEXT:
            return None
        context = max(LEAST_CONTEXT, (context - 1) // 2048 * 2048)


@dataclass(frozen=True)
class Card:
    total: int
    free: int

    @property
    def share(self) -> float:
        """vLLM refuses to start if its share is not free, as on a card that drives a desktop."""
        return min(VLLM_SHARE, (self.free - GIB // 2) * 100 // self.total / 100)

    def context_for(self, model: Footprint) -> int:
        return int(self.total * self.share - model.weights - VLLM_BYTES) // model.kv_per_token


def find_card() -> Card | None:
    """The first NVIDIA card that vLLM would see."""
    with suppress(ValueError):
        total, free = (int(number) * MIB for number in ask_nvidia("memory.total,memory.free"))
        return Card(total, free)
    return None


def ask_nvidia(names: str) -> list[str]:
    """It returns nothing if it cannot tell which card CUDA will take."""
    first = os.environ.get("CUDA_VISIBLE_DEVICES", "0").partition(",")[0]
    order = os.environ.get("CUDA_DEVICE_ORDER", NVIDIA_SMIS_ORDER)
    if first.isdigit() and order != NVIDIA_SMIS_ORDER:
        return []
    query = [f"--id={first}", f"--query-gpu={names}", "--format=csv,noheader,nounits"]
    with suppress(OSError, subprocess.SubprocessError):
        said = subprocess.check_output(["nvidia-smi", *query], text=True, timeout=30)
        return [value.strip() for value in said.split(",")]
    return []


def has_gpu() -> bool:
    """Also those whose memory we cannot read: AMD's, and cards that share the machine's."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return False
    return find_card() is not None or any(map(os.path.exists, ("/dev/kfd", "/dev/nvidiactl")))
