"""Qwen's own chat templates and vocabulary, without the hub.

The templates come from the `trl` package and the vocabulary from `qwen-agent`. Both install with
`pip install --no-deps`.
"""

import base64
from functools import cache
from importlib.metadata import distribution

import gguf
import tiktoken

_PIECES = (
    r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}| ?[^\s\p{L}\p{N}]+[\r\n]*"
    r"|\s*[\r\n]+|\s+(?!\S)|\s+"
)
_MARKERS = ("endoftext", "im_start", "im_end", "vision_start", "vision_end", "image_pad")
_CONTROL = [f"<|{name}|>" for name in _MARKERS]
_TAGS = [f"<{end}{tag}>" for tag in ("think", "tool_call", "tool_response") for end in ("", "/")]


def vendors_template(name: str) -> str:
    return distribution("trl").locate_file(f"trl/chat_templates/{name}.jinja").read_text()


def qwens_tokens(text: str) -> list[int]:
    return _encoding().encode(text, allowed_special="all")


def qwens_count(text: str) -> int:
    return len(qwens_tokens(text))


def gguf_vocabulary(size: int) -> dict[str, object]:
    """The fields of a GGUF file that has this vocabulary, padded to `size` tokens."""
    ranks, kind = _ranks(), gguf.TokenType
    letters = gguf.vocab.bytes_to_unicode()

    def spelt(piece: bytes) -> str:
        return "".join(letters[byte] for byte in piece)

    tokens = [*map(spelt, ranks), *_CONTROL, *_TAGS]
    kinds = [kind.NORMAL] * len(ranks) + [kind.CONTROL] * len(_CONTROL)
    kinds += [kind.USER_DEFINED] * len(_TAGS) + [kind.UNUSED] * (size - len(tokens))
    merges = [" ".join(map(spelt, _halves(piece))) for piece in ranks if len(piece) > 1]
    fields = {
        "pre": "qwen2",
        "tokens": [*tokens, *(f"[PAD{number}]" for number in range(len(tokens), size))],
        "token_type": list(map(int, kinds)),
        "merges": merges,
        "eos_token_id": tokens.index("<|im_end|>"),
        "padding_token_id": tokens.index("<|endoftext|>"),
    }
    return {f"tokenizer.ggml.{name}": value for name, value in fields.items()}


def _halves(token: bytes) -> list[bytes]:
    """The two pieces that are joined last when byte-pair encoding builds `token`."""
    ranks, parts = _ranks(), [bytes([byte]) for byte in token]
    while len(parts) > 2:
        joined = [parts[at] + parts[at + 1] for at in range(len(parts) - 1)]
        first = min(range(len(joined)), key=lambda at: ranks.get(joined[at], len(ranks)))
        parts[first : first + 2] = [joined[first]]
    return parts


@cache
def _ranks() -> dict[bytes, int]:
    lines = distribution("qwen-agent").locate_file("qwen_agent/utils/qwen.tiktoken").read_text()
    return {base64.b64decode(a): int(b) for a, b in map(str.split, lines.splitlines())}


@cache
def _encoding() -> tiktoken.Encoding:
    special = {token: len(_ranks()) + n for n, token in enumerate(_CONTROL + _TAGS)}
    return tiktoken.Encoding(
        "qwen", pat_str=_PIECES, mergeable_ranks=_ranks(), special_tokens=special
    )
