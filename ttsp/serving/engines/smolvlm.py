"""SmolVLM's published weights as the two GGUF files that llama.cpp needs, with no torch."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gguf
import numpy as np
from filelock import FileLock
from gguf.utility import SafetensorsLocal
from numpy.typing import NDArray

from ...errors import StoreError
from .process import notices

Q8_0 = gguf.GGMLQuantizationType.Q8_0
Tensor = tuple[str, NDArray[np.float32]]
# The configuration leaves out what equals transformers' defaults.
VISION_DEFAULTS = {"num_hidden_layers": 12, "intermediate_size": 3072, "layer_norm_eps": 1e-6}


def converted(source: Path, folder: Path) -> list[Path]:
    """The model and its projector in `folder`, made from the repository's files if need be."""
    model, projector = folder / "model-Q8_0.gguf", folder / "mmproj-Q8_0.gguf"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock"):
            if not (model.exists() and projector.exists()):
                notices.warning(f"Converting the weights for llama.cpp, once, to {folder}")
                config = _read(source / "config.json")
                _write_model(model, source, config["text_config"])
                _write_projector(projector, source, config)
    except OSError as error:
        raise StoreError(
            f"Cannot write {folder}: {error.strerror}. Make room, or set TTSP_HOME to another disk."
        ) from None
    return [model, projector]


def _write_model(path: Path, source: Path, text: dict[str, Any]) -> None:
    writer, layers = gguf.GGUFWriter(None, "llama"), text["num_hidden_layers"]
    writer.add_block_count(layers)
    writer.add_context_length(text["max_position_embeddings"])
    writer.add_embedding_length(text["hidden_size"])
    writer.add_feed_forward_length(text["intermediate_size"])
    writer.add_head_count(text["num_attention_heads"])
    writer.add_head_count_kv(text["num_key_value_heads"])
    writer.add_key_length(text["head_dim"])
    writer.add_value_length(text["head_dim"])
    writer.add_rope_dimension_count(text["head_dim"])
    writer.add_rope_freq_base(text["rope_theta"])
    writer.add_layer_norm_rms_eps(text["rms_norm_eps"])
    writer.add_vocab_size(text["vocab_size"])
    _add_vocabulary(writer, source)
    names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, layers)
    for name, values in _tensors(source, "model.text_model.", "lm_head."):
        if ".q_proj." in name or ".k_proj." in name:
            # transformers keeps the two halves of each rotary pair apart, and llama.cpp together.
            halves = values.reshape(-1, 2, text["head_dim"] // 2, values.shape[1])
            values = halves.swapaxes(1, 2).reshape(values.shape)
        _add(writer, names, name.replace("text_model.", ""), values)
    _save(writer, path)


def _add_vocabulary(writer: gguf.GGUFWriter, source: Path) -> None:
    tokenizer = _read(source / "tokenizer.json")
    added = {token["content"]: token["id"] for token in tokenizer["added_tokens"]}
    numbers = tokenizer["model"]["vocab"] | added
    tokens = sorted(numbers, key=numbers.__getitem__)
    kinds = [gguf.TokenType.CONTROL if t in added else gguf.TokenType.NORMAL for t in tokens]
    writer.add_tokenizer_model("gpt2")
    writer.add_tokenizer_pre("smollm")
    writer.add_add_space_prefix(False)
    writer.add_bool("tokenizer.ggml.clean_spaces", False)
    writer.add_token_list(tokens)
    writer.add_token_types(kinds)
    gguf.SpecialVocab(source, load_merges=True).add_to_gguf(writer, quiet=True)


def _write_projector(path: Path, source: Path, config: dict[str, Any]) -> None:
    vision = VISION_DEFAULTS | config["vision_config"]
    processor, writer = _read(source / "preprocessor_config.json"), gguf.GGUFWriter(None, "clip")
    writer.add_type(gguf.GGUFType.MMPROJ)
    writer.add_clip_has_vision_encoder(True)
    writer.add_clip_projector_type(gguf.VisionProjectorType.IDEFICS3)
    writer.add_vision_projection_dim(config["text_config"]["hidden_size"])
    writer.add_vision_projector_scale_factor(config["scale_factor"])
    writer.add_vision_image_size(vision["image_size"])
    writer.add_vision_patch_size(vision["patch_size"])
    writer.add_vision_embedding_length(vision["hidden_size"])
    writer.add_vision_feed_forward_length(vision["intermediate_size"])
    writer.add_vision_block_count(vision["num_hidden_layers"])
    writer.add_vision_head_count(vision["num_attention_heads"])
    writer.add_vision_attention_layernorm_eps(vision["layer_norm_eps"])
    writer.add_vision_use_gelu(True)
    writer.add_vision_image_mean(processor["image_mean"])
    writer.add_vision_image_std(processor["image_std"])
    writer.add_vision_preproc_image_size(processor["size"]["longest_edge"])
    names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.MMPROJ, vision["num_hidden_layers"])
    for name, values in _tensors(source, "model.vision_model.", "model.connector."):
        _add(writer, names, name, values)
    _save(writer, path)


def _tensors(source: Path, *prefixes: str) -> Iterator[Tensor]:
    for name, tensor in SafetensorsLocal(source / "model.safetensors").tensors.items():
        if name.startswith(prefixes):
            # numpy has no bfloat16, which is the upper half of a float32.
            widened = tensor.mmap_bytes().view(np.uint16).astype(np.uint32) << 16
            yield name, np.asarray(widened).view(np.float32).reshape(tensor.shape)


def _add(
    writer: gguf.GGUFWriter, names: gguf.TensorNameMap, name: str, values: NDArray[np.float32]
) -> None:
    own_name = names.get_name(name, try_suffixes=(".weight", ".bias")) or name
    if values.ndim == 2 and "position_embd" not in own_name:
        writer.add_tensor(own_name, gguf.quantize(values, Q8_0), raw_dtype=Q8_0)
    else:
        writer.add_tensor(own_name, values)


def _save(writer: gguf.GGUFWriter, path: Path) -> None:
    writer.add_file_type(gguf.LlamaFileType.MOSTLY_Q8_0)
    writer.add_quantization_version(gguf.GGML_QUANT_VERSION)
    writer.write_header_to_file(draft := path.with_suffix(".part"))
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
    draft.replace(path)


def _read(path: Path) -> dict[str, Any]:
    return dict(json.loads(path.read_bytes()))
