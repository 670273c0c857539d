"""Finding a GGUF model and its vision projector, in a repository's list or on disk."""

import mmap
import re
import shutil
import struct
from difflib import SequenceMatcher
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

from ...errors import InputError

QUANTISATIONS = ("Q4_K_M", "Q4_K_S", "Q4_K_XL", "Q5_K_M", "Q4_0", "Q6_K", "Q8_0", "F16", "BF16")
"""The preferred one first."""
_SCALED_SIZE = b"clip.vision.preproc_image_size"
_PART = re.compile(r"-\d{5}-of-(\d{5})\.gguf$")


def gguf_set(names: list[str], quantisation: str = "") -> list[str]:
    """A model's file, its projector, and any further parts of the model. Or none."""
    files = sorted(name for name in names if name.lower().endswith(".gguf"))
    projectors = [name for name in files if "mmproj" in PurePosixPath(name).name.lower()]
    models = [name for name in files if name not in projectors]
    wanted = [quantisation] if quantisation else QUANTISATIONS
    fitting = [name for kind in wanted for name in models if _is_of(kind, name)]
    fitting = fitting or ([] if quantisation else models)
    if not fitting or not projectors:
        return []
    first, *rest = (n for n in models if _PART.sub("", n) == _PART.sub("", fitting[0]))
    if (part := _PART.search(first)) and int(part[1]) != 1 + len(rest):
        return []
    projector = max(projectors, key=lambda name: (_is_of("Q8_0", name), _is_of("F16", name)))
    return [first, projector, *rest]


def parts_of(model: Path) -> list[Path]:
    whole = _PART.sub("", model.name)
    return [file for file in model.parent.iterdir() if _PART.sub("", file.name) == whole]


def projector_of(model: Path) -> Path:
    """A folder may hold several models, each with its own. It may also lie one folder up."""
    width = read_header(model).get("embedding_length")
    if width is None:
        raise InputError(f"{model} is no language model. Name the model, not its projector.")
    found: list[Path] = []
    for folder in (model.parent, model.absolute().parent.parent):
        found += sorted(folder.glob("*[mM][mM][pP][rR][oO][jJ]*.gguf"))
        if fitting := [p for p in found if _fits(p, width)]:
            return max(fitting, key=lambda path: _likelihood(path, model))
    raise InputError(
        f"{model} needs its vision projector, *mmproj*.gguf, in the same folder or the one above. "
        + ("Those that are there belong to other models." if found else "There is none.")
    )


def _fits(projector: Path, width: int) -> bool:
    """MiniCPM-V's projector gives its width as 0, and so may be any model's."""
    return read_header(projector).get("vision.projection_dim") in (width, 0)


def _likelihood(projector: Path, model: Path) -> tuple[bool, float]:
    states_its_width = bool(read_header(projector)["vision.projection_dim"])
    return states_its_width, SequenceMatcher(a=projector.name, b=model.name).ratio()


def without_enlarging(projector: Path, folder: Path) -> Path:
    """A copy in `folder` that reads an image at the size at which it is sent, if that helps.

    SmolVLM's projector scales every image to 2,048 pixels, so a small crop would cost 17 tiles.
    """
    if not read_header(projector).get("vision.preproc_image_size"):
        return projector
    folder.mkdir(parents=True, exist_ok=True)
    copy = shutil.copyfile(projector, folder / projector.name)
    with copy.open("r+b") as file, mmap.mmap(file.fileno(), 0) as content:
        value = content.find(_SCALED_SIZE) + len(_SCALED_SIZE) + 4  # Its type comes first.
        content[value : value + 4] = bytes(4)
    return copy


def _is_of(quantisation: str, name: str) -> bool:
    return bool(re.search(rf"(?i)(?<![a-z0-9]){re.escape(quantisation)}(?![a-z0-9_])", name))


# The numbers at the head of a GGUF file. The `gguf` package reads the whole vocabulary first.
_SCALARS = dict(zip([*range(8), 10, 11, 12], "BbHhIif?Qqd", strict=True))
_STRING, _LONGEST = 8, 1 << 24


def read_header(path: Path) -> dict[str, Any]:
    """The fields before the tokenizer's, named without their first part: `block_count`."""
    fields = {}
    try:
        with path.open("rb") as file:
            magic, _, _, count = struct.unpack("<4sIQQ", file.read(24))
            if magic != b"GGUF":
                raise ValueError
            for _ in range(count):
                group, _, name = _read(file, _STRING).partition(".")
                if group == "tokenizer" and "block_count" in fields:
                    break
                fields[name] = _read(file, _unpack(file, "I"))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, struct.error, RecursionError):
        raise InputError(f"{path} is damaged, or is no GGUF file. Fetch it again.") from None
    return fields


def _unpack(file: BinaryIO, code: str) -> Any:
    return struct.unpack(f"<{code}", file.read(struct.calcsize(code)))[0]


def _read(file: BinaryIO, kind: int) -> Any:
    if kind in _SCALARS:
        return _unpack(file, _SCALARS[kind])
    inner = None if kind == _STRING else _unpack(file, "I")
    if (length := _unpack(file, "Q")) > _LONGEST:
        raise ValueError
    if inner is None:
        return file.read(length).decode(errors="replace")
    return [_read(file, inner) for _ in range(length)]
