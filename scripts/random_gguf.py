"""GGUF files with Qwen3-VL-2B's shape, quantisation, vocabulary and template, and random weights.

They cost what the real model costs in memory and time, and say nothing sensible.
"""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import gguf
import numpy as np
from gguf import GGMLQuantizationType as Type

from benchmarks.figure import sized

from .qwen_files import gguf_vocabulary, vendors_template

POCKET = Path(__file__).with_name("pocket") / "gguf"
LAYERS, WIDTH, FEED_FORWARD, HEADS, KV_HEADS, HEAD, VOCABULARY = (
    sized(28, 4),
    sized(2048, 256),
    sized(6144, 256),
    16,
    8,
    128,
    151_936,
)
VISION_LAYERS, VISION_WIDTH, VISION_HEADS, DEEPSTACK = sized(
    (24, 1024, 16, (5, 11, 17)), (1, 64, 1, (0,))
)
# Where in a quantised block its float16 scales lie. Random bytes there could be NaN.
SCALES = {Type.Q4_K: (0, 2), Type.Q6_K: (208,), Type.Q8_0: (0,)}

Tensor = tuple[str, np.ndarray, Type | None]
Tensors = dict[str, tuple[tuple[int, ...], Type]]


def write_random_model(folder: Path) -> Path:
    """Write the model with its projector, and return the model's file."""
    text = {
        "qwen3vl.block_count": LAYERS,
        "qwen3vl.embedding_length": WIDTH,
        "qwen3vl.feed_forward_length": FEED_FORWARD,
        "qwen3vl.attention.head_count": HEADS,
        "qwen3vl.attention.head_count_kv": KV_HEADS,
        "qwen3vl.attention.key_length": HEAD,
        "qwen3vl.attention.value_length": HEAD,
        "qwen3vl.rope.dimension_sections": [24, 20, 20, 0],
        "qwen3vl.n_deepstack_layers": len(DEEPSTACK),
        "tokenizer.chat_template": vendors_template("qwen3_vl"),
        **gguf_vocabulary(VOCABULARY),
    }
    vision = {
        "clip.vision.projection_dim": WIDTH,
        "clip.vision.image_size": 768,
        "clip.vision.embedding_length": VISION_WIDTH,
        "clip.vision.feed_forward_length": 4 * VISION_WIDTH,
        "clip.vision.block_count": VISION_LAYERS,
        "clip.vision.attention.head_count": VISION_HEADS,
        "clip.vision.is_deepstack_layers": [n in DEEPSTACK for n in range(VISION_LAYERS)],
    }
    folder.mkdir(parents=True, exist_ok=True)
    model = folder / "random-qwen3-vl-2b.gguf"
    write_like(POCKET / "pocket-qwen3-vl.gguf", model, text, _random(_text_tensors()))
    projector = folder / f"mmproj-{model.name}"
    write_like(
        POCKET / "mmproj-pocket-qwen3-vl.gguf", projector, vision, _random(_vision_tensors())
    )
    return model


def _text_tensors() -> Tensors:
    tensors: Tensors = {
        "token_embd.weight": ((VOCABULARY, WIDTH), Type.Q6_K),
        "output_norm.weight": ((WIDTH,), Type.F32),
    }
    for layer in range(LAYERS):
        finer = Type.Q6_K if layer % 2 else Type.Q4_K  # As Q4_K_M has in half of its layers.
        parts = {
            "attn_norm": ((WIDTH,), Type.F32),
            "ffn_norm": ((WIDTH,), Type.F32),
            "attn_q_norm": ((HEAD,), Type.F32),
            "attn_k_norm": ((HEAD,), Type.F32),
            "attn_q": ((HEADS * HEAD, WIDTH), Type.Q4_K),
            "attn_k": ((KV_HEADS * HEAD, WIDTH), Type.Q4_K),
            "attn_v": ((KV_HEADS * HEAD, WIDTH), finer),
            "attn_output": ((WIDTH, HEADS * HEAD), Type.Q4_K),
            "ffn_gate": ((FEED_FORWARD, WIDTH), Type.Q4_K),
            "ffn_up": ((FEED_FORWARD, WIDTH), Type.Q4_K),
            "ffn_down": ((WIDTH, FEED_FORWARD), finer),
        }
        tensors |= {f"blk.{layer}.{name}.weight": part for name, part in parts.items()}
    return tensors


def _vision_tensors() -> Tensors:
    width, merged = VISION_WIDTH, 4 * VISION_WIDTH
    layers = {"mm.0": (merged, merged), "mm.2": (WIDTH, merged), "v.post_ln": (width,)}
    for layer in range(VISION_LAYERS):
        block = {
            "attn_qkv": (3 * width, width),
            "attn_out": (width, width),
            "ffn_up": (merged, width),
            "ffn_down": (width, merged),
            "ln1": (width,),
            "ln2": (width,),
        }
        layers |= {f"v.blk.{layer}.{name}": shape for name, shape in block.items()}
    for layer in DEEPSTACK:
        merger = {"norm": (merged,), "fc1": (merged, merged), "fc2": (WIDTH, merged)}
        layers |= {f"v.deepstack.{layer}.{name}": shape for name, shape in merger.items()}
    tensors: Tensors = {
        "v.patch_embd.bias": ((width,), Type.F32),
        "v.patch_embd.weight": ((width, 3, 16, 16), Type.F32),
        "v.patch_embd.weight.1": ((width, 3, 16, 16), Type.F32),
        "v.position_embd.weight": ((2304, width), Type.F32),
    }
    for name, shape in layers.items():
        tensors[f"{name}.weight"] = (shape, Type.Q8_0 if len(shape) == 2 else Type.F32)
        tensors[f"{name}.bias"] = (shape[:1], Type.F32)
    return tensors


def _random(tensors: Tensors) -> Iterator[Tensor]:
    rng = np.random.default_rng(0)
    for name, (shape, kind) in tensors.items():
        if kind == Type.F32:
            yield name, rng.uniform(0.01, 0.1, shape).astype(np.float32), None
            continue
        weights, size = gguf.GGML_QUANT_SIZES[kind]
        blocks = rng.integers(0, 256, (shape[0], shape[1] // weights, size), np.uint8)
        for start in SCALES[kind]:
            blocks[..., start : start + 2] = np.array([1e-4], np.float16).view(np.uint8)
        yield name, blocks.reshape(shape[0], -1), kind


def write_like(
    like: Path, path: Path, changes: Mapping[str, object], tensors: Iterable[Tensor]
) -> None:
    fields = gguf.GGUFReader(like).fields
    writer = gguf.GGUFWriter(path, fields.pop("general.architecture").contents())
    for key, field in fields.items():
        if not key.startswith("GGUF."):
            writer.add_key_value(key, changes.get(key, field.contents()), *field.types)
    for name, values, kind in tensors:
        writer.add_tensor(name, values, raw_dtype=kind)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
