"""The command that starts llama.cpp, with a model and sizes that fit the free memory."""

import secrets
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from importlib.util import find_spec
from pathlib import Path

from ...method.errors import EndpointError, InputError
from ...method.settings import Settings
from .gguf_header import read_header
from .memory import CLIENT_BYTES, KIB, LEAST_CONTEXT, Footprint, LlamaPlan, free_memory, plan_llama
from .process import HOST, Launch, free_port, notices
from .weights import Weights, gigabytes

# The larger first. Weights are Q4_K_M, and projectors Q8_0.
OFFICIAL = {
    "Qwen/Qwen3-VL-4B-Instruct-GGUF": Footprint(2_960_000_000, 144 * KIB),
    "Qwen/Qwen3-VL-2B-Instruct-GGUF": Footprint(1_552_463_168, 112 * KIB),
}
*_, SMALL_MODEL = OFFICIAL


@dataclass(frozen=True)
class LlamaLaunch:
    launch: Launch
    plan: LlamaPlan
    key: str
    """Known only to the gateway, so that nobody else can touch the slots."""


def has_llama_cpp() -> bool:
    return find_spec("xllamacpp") is not None or shutil.which("llama-server") is not None


def plan_llama_cpp(
    settings: Settings, scratch: Path, extra: Sequence[str] = (), download: bool = True
) -> LlamaLaunch:
    program = _program(extra)
    free = free_memory()
    name = settings.model or official_model(settings)
    if name.lower().endswith(".gguf"):
        model = Path(name)
        projector, name = _projector_of(model), model.stem
    else:
        model, projector = _from_hub(name, settings, free, download)
    plan = _plan(name, OFFICIAL.get(name) or _footprint(model, projector), settings, free)
    port, key = free_port(), secrets.token_urlsafe(24)
    flags = {
        "--model": model,
        "--mmproj": projector,
        "--alias": settings.model or name,
        "--host": HOST,
        "--port": port,
        "--parallel": plan.slots,
        "--ctx-size": plan.slots * plan.context_tokens,
        "--image-min-tokens": min(8, plan.view_tokens),
        "--image-max-tokens": plan.view_tokens,
        "--slot-save-path": scratch,
        "--cache-ram": 0,  # The gateway keeps prefixes on disk instead.
    }
    arguments = [*program, *(str(part) for flag in flags.items() for part in flag), *extra]
    advice = (
        "Close other programs, or run the command again with --context-tokens "
        f"{LEAST_CONTEXT} --view-tokens 512."
    )
    notices.warning(
        f"{name} gets {plan.slots} slot{'s' * (plan.slots > 1)} of {plan.context_tokens:,} tokens "
        f"and views of {plan.view_tokens:,}, in about {gigabytes(plan.peak_bytes)} of memory."
    )
    launch = Launch("llama.cpp", arguments, port, advice, secrets={"LLAMA_API_KEY": key})
    return LlamaLaunch(launch, plan, key)


def check_model(name: str) -> None:
    """What can be told at once, before a run is stored."""
    if Path(name).is_dir():
        raise InputError(f"{name} is a folder, and llama.cpp needs a .gguf file as --model.")
    if name.lower().endswith(".gguf"):
        _projector_of(Path(name))


def _program(extra: Sequence[str]) -> list[str]:
    """A `llama-server` comes first: one that the user installed may be built for their GPU."""
    if server := shutil.which("llama-server"):
        return [server, "--jinja", "--metrics"]
    if extra:
        raise InputError(
            f"`ttsp serve` has no {extra[0]}; see `ttsp serve --help`. Unknown flags are passed on "
            "only to vLLM, or to a `llama-server` on the PATH."
        )
    return [sys.executable, "-P", str(Path(__file__).with_name("llama_server.py"))]


def official_model(settings: Settings) -> str:
    """One that is on disk, so that free memory's ups and downs cause no second download."""
    plans = {name: plan_llama(need, settings, free_memory()) for name, need in OFFICIAL.items()}
    fitting = {name: plan for name, plan in plans.items() if plan}
    on_disk = [name for name in fitting if Weights(name, _gguf_pair, settings.home).on_disk()]
    wanted = min(settings.context_tokens, 16_384)
    roomy = [
        name for name, plan in fitting.items() if plan.context_tokens * plan.slots >= 2 * wanted
    ]
    return [*on_disk, *roomy, SMALL_MODEL][0]


def _from_hub(name: str, settings: Settings, free: int, download: bool) -> list[Path]:
    check_model(name)
    repository = name if "gguf" in name.lower() else f"{name}-GGUF"
    weights = Weights(repository, _gguf_pair, settings.home)
    if not download:
        return weights.on_disk() or [Path("MODEL.gguf"), Path("mmproj.gguf")]
    estimate = Footprint(sum(weights.sizes().values()), 112 * KIB)
    if not estimate.weights:
        raise InputError(f"{repository} has no Q4_K_M.gguf with an mmproj. Check --model.")
    _plan(name, OFFICIAL.get(name, estimate), settings, free)  # Before gigabytes are spent on it.
    return weights.fetch()


def _gguf_pair(names: list[str]) -> list[str]:
    projectors = [name for name in names if name.startswith("mmproj") and name.endswith(".gguf")]
    models = [name for name in names if name.endswith("Q4_K_M.gguf") and name not in projectors]
    if not models or not projectors:
        return []
    return [min(models), max(projectors, key=lambda name: "Q8_0" in name)]


def _projector_of(model: Path) -> Path:
    """A folder may hold several models, each with its own."""
    width = read_header(model).get("embedding_length")
    if width is None:
        raise InputError(f"{model} is no language model. Name the model, not its projector.")
    beside = sorted(model.parent.glob("*mmproj*.gguf"))
    fitting = [path for path in beside if read_header(path).get("vision.projection_dim") == width]
    if not fitting:
        raise InputError(
            f"{model} needs its vision projector, mmproj*.gguf, in the same folder. "
            + ("Those that are there belong to other models." if beside else "There is none.")
        )
    return max(fitting, key=lambda path: SequenceMatcher(a=path.name, b=model.name).ratio())


def _footprint(model: Path, projector: Path) -> Footprint:
    if not model.exists():  # Only a command is being printed.
        return OFFICIAL[SMALL_MODEL]
    header = read_header(model)
    layers = header["block_count"] // header.get("full_attention_interval", 1)
    heads = header.get("attention.head_count_kv", 8)
    cached_heads = sum(heads) if isinstance(heads, list) else layers * heads
    # Keys and values, at two bytes each.
    kv_per_token = 4 * cached_heads * header.get("attention.key_length", 128)
    return Footprint(model.stat().st_size + projector.stat().st_size, kv_per_token)


def _plan(name: str, need: Footprint, settings: Settings, free: int) -> LlamaPlan:
    if plan := plan_llama(need, settings, free):
        return plan
    least = LlamaPlan(need, 1, LEAST_CONTEXT, LEAST_CONTEXT // 6).peak_bytes + CLIENT_BYTES
    smaller = "" if name == SMALL_MODEL else f", or use --model {SMALL_MODEL}"
    raise EndpointError(
        f"{name} needs at least {gigabytes(least)} of memory, and {gigabytes(free)} is free.\n"
        f"Close other programs{smaller}."
    )
