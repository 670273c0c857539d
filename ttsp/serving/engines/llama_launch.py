"""The command that starts llama.cpp, with a model and sizes that fit the free memory."""

import os
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ...errors import EndpointError, InputError
from ...machine import cores, free_memory, total_memory
from ...settings import Settings
from .gguf_files import gguf_set, parts_of, projector_of, read_header, without_enlarging
from .llama_program import Program, choose_program, file_identity
from .memory import CLIENT_BYTES, KIB, LEAST_CONTEXT, Footprint, LlamaPlan, cache_needs, plan_llama
from .process import HOST, Launch, free_port, notices
from .weights import SMOLVLM, HubRefusal, Weights, gigabytes, safetensors_set

# The larger first. Weights are Q4_K_M, and projectors Q8_0.
OFFICIAL = {
    "Qwen/Qwen3-VL-4B-Instruct-GGUF": Footprint(2_960_000_000, 144 * KIB),
    "Qwen/Qwen3-VL-2B-Instruct-GGUF": Footprint(1_552_463_168, 112 * KIB),
}
LARGE_MODEL, SMALL_MODEL = OFFICIAL
CONVERTED = (SMOLVLM, SMOLVLM.replace("500M", "256M"))
"""The models whose published weights we convert ourselves."""
CORES_FOR_THE_LARGE_MODEL = 12
SYSTEMS_SHARE = 0.25
# Threads that spin while they wait crawl beside other programs. Ones that sleep are slow to wake.
# So GCC's OpenMP spins for a moment first. The others, which have no such count, just sleep.
WAITING = {"OMP_WAIT_POLICY": "PASSIVE", "GOMP_SPINCOUNT": "2000"}


@dataclass(frozen=True)
class LlamaLaunch:
    launch: Launch
    plan: LlamaPlan
    key: str
    """Known only to the gateway, so that nobody else can touch the slots."""
    identity: str
    """All that a saved slot depends on, beside its prompt."""


def plan_llama_cpp(
    settings: Settings, scratch: Path, extra: Sequence[str] = (), download: bool = True
) -> LlamaLaunch:
    program = choose_program(extra)
    name = settings.model or official_model(settings, program)
    if name.lower().endswith(".gguf"):
        model = Path(name)
        projector, name = projector_of(model), model.stem
    else:
        model, projector = _from_hub(name, settings, program, download)
    need = OFFICIAL.get(name) or _footprint(model, projector)
    settings = _within_training(settings, model)
    on_the_card = program.card_bytes and plan_llama(need, settings, program.card_bytes)
    plan = on_the_card or _plan(name, need, settings)
    if not on_the_card and plan.peak_bytes + CLIENT_BYTES > free_memory():
        notices.warning(
            f"Only {gigabytes(free_memory())} of memory seems to be free, so the smallest plan is "
            "tried. If the machine crawls, close other programs."
        )
    port, key = free_port(), secrets.token_urlsafe(24)
    # An older `llama-server` would then read every image as one tile.
    takes_sizes_as_sent = program.is_built_in and download
    flags = {
        "--model": model,
        "--mmproj": without_enlarging(projector, scratch) if takes_sizes_as_sent else projector,
        "--alias": settings.model or name,
        "--host": HOST,
        "--port": port,
        "--threads": cores(),
        "--parallel": plan.slots,
        "--ctx-size": plan.slots * plan.context_tokens,
        "--image-min-tokens": min(8, plan.view_tokens),
        "--image-max-tokens": plan.view_tokens,
        "--slot-save-path": scratch,
        "--cache-ram": 0,  # The gateway keeps prefixes on disk instead.
    }
    arguments = [*program.command, *(str(part) for flag in flags.items() for part in flag), *extra]
    advice = (
        "Close other programs, or run the command again with --context-tokens "
        f"{LEAST_CONTEXT} --view-tokens 512."
    )
    notices.warning(
        f"{name} gets {plan.slots} slot{'s' * (plan.slots > 1)} of {plan.context_tokens:,} tokens "
        f"and views of {plan.view_tokens:,}, in about {gigabytes(plan.peak_bytes)} of memory."
    )
    variables = {} if os.environ.keys() & WAITING else dict(WAITING)
    # With this, /slots shows a reply as it is written, so that the gateway can see a loop.
    variables["LLAMA_SERVER_SLOTS_DEBUG"] = "1"
    launch = Launch("llama.cpp", arguments, port, advice, variables, {"LLAMA_API_KEY": key})
    # llama.cpp restores a state only into as many slots as it was saved from.
    sizes = (plan.view_tokens, plan.slots)
    identity = [program.build, *map(file_identity, (model, projector)), *sizes, *extra]
    return LlamaLaunch(launch, plan, key, ascii(identity))


def check_model(name: str) -> None:
    """What can be told at once, before a run is stored."""
    if Path(name).is_dir():
        raise InputError(f"{name} is a folder, and llama.cpp needs a .gguf file as --model.")
    if name.lower().endswith(".gguf"):
        projector_of(Path(name))


def official_model(settings: Settings, program: Program) -> str:
    """The one that suits the machine. One that is on disk spares a second download."""
    free = max(program.card_bytes or 0, free_memory())
    large = plan_llama(OFFICIAL[LARGE_MODEL], settings, program.card_bytes or free)
    wanted = 2 * min(settings.context_tokens, 16_384)
    if not program.has_gpu and cores() < CORES_FOR_THE_LARGE_MODEL:
        best, reason = SMALL_MODEL, f"{cores()} core{'s' * (cores() > 1)} and no GPU"
    elif not large or large.context_tokens * large.slots < wanted:
        best, reason = SMALL_MODEL, f"{gigabytes(program.card_bytes or free)} of free memory"
    else:
        best, reason = LARGE_MODEL, "a GPU" if program.has_gpu else f"{cores()} cores"
    usable = [name for name, need in OFFICIAL.items() if plan_llama(need, settings, free)]
    on_disk = [name for name in usable if hub_weights(name, settings).on_disk()]
    if on_disk and best not in on_disk:
        notices.warning(
            f"Chose {on_disk[0]}, which is on disk. With {reason}, --model {best} suits better."
        )
        return on_disk[0]
    notices.warning(f"Chose {best}, for a machine with {reason}. --model names another.")
    return best


def hub_weights(name: str, settings: Settings) -> Weights:
    """`org/repo:Q8_0` names a quantisation, as it does for llama.cpp itself."""
    if name in CONVERTED:
        return Weights(name, safetensors_set, settings.home)
    repository, quantisation = name, ""
    if ":" in name.partition("/")[2]:
        repository, _, quantisation = name.rpartition(":")
    repository += "" if "gguf" in repository.lower() else "-GGUF"
    # The official models are planned for as Q4_K_M, whatever else is on disk.
    choose = partial(gguf_set, quantisation=quantisation or ("Q4_K_M" if name in OFFICIAL else ""))
    return Weights(repository, choose, settings.home, quantisation, takes_part=True)


def _from_hub(name: str, settings: Settings, program: Program, download: bool) -> list[Path]:
    check_model(name)
    weights = hub_weights(name, settings)
    if not download:
        on_disk = [] if name in CONVERTED else weights.on_disk()
        return on_disk[:2] or [Path("MODEL.gguf"), Path("mmproj.gguf")]
    if name in CONVERTED:
        from .smolvlm import converted

        folder = settings.home / "models" / f"{name.replace('/', '--')}--converted"
        return converted(weights.fetch()[0].parent, folder)
    kind = f"{weights.variant} .gguf".lstrip()
    advice = (
        "llama.cpp needs a repository of GGUF files with an mmproj, such as "
        f"{SMALL_MODEL}, or a FILE.gguf. It can also take {SMOLVLM} as it is published."
    )
    try:
        estimate = Footprint(sum(weights.sizes().values()), 112 * KIB)
    except (InputError, HubRefusal) as error:
        if name in OFFICIAL:
            raise
        raise type(error)(f"{error}\n{advice}") from None
    if not estimate.weights:
        raise InputError(f"{weights.repository} has no {kind} with an mmproj. {advice}")
    need = OFFICIAL.get(name, estimate)
    if not plan_llama(need, settings, program.card_bytes or 0):
        _plan(name, need, settings)  # It may refuse, before gigabytes are spent.
    return weights.fetch()[:2]


def _footprint(model: Path, projector: Path) -> Footprint:
    if not model.exists():  # Only a command is being printed.
        return OFFICIAL[SMALL_MODEL]
    files = [*parts_of(model), projector]
    return Footprint(sum(file.stat().st_size for file in files), *cache_needs(read_header(model)))


def _within_training(settings: Settings, model: Path) -> Settings:
    """llama.cpp cuts a slot to the context that the model was trained for."""
    trained = read_header(model).get("context_length") if model.exists() else None
    if trained and trained < settings.context_tokens:
        return settings.model_copy(update={"context_tokens": trained})
    return settings


def fits_in_memory(name: str, settings: Settings, program: Program) -> bool:
    """Whether one of the official models could run at all, on the card or beside it."""
    need = OFFICIAL[name]
    return bool(plan_llama(need, settings, program.card_bytes or 0) or _least_plan(need, settings))


def _least_plan(need: Footprint, settings: Settings) -> LlamaPlan | None:
    """What is free is only an estimate, so the least plan is tried if the machine could hold it."""
    least = min(_least_bytes(need), int(total_memory() * (1 - SYSTEMS_SHARE)))
    return plan_llama(need, settings, free_memory()) or plan_llama(need, settings, least)


def _least_bytes(need: Footprint) -> int:
    return LlamaPlan(need, 1, LEAST_CONTEXT, LEAST_CONTEXT // 6).peak_bytes + CLIENT_BYTES


def _plan(name: str, need: Footprint, settings: Settings) -> LlamaPlan:
    if plan := _least_plan(need, settings):
        return plan
    least = _least_bytes(need)
    smaller = "Use a larger machine" if name == SMALL_MODEL else f"Use --model {SMALL_MODEL}"
    raise EndpointError(
        f"{name} needs at least {gigabytes(least)} of memory, and this machine has "
        f"{gigabytes(total_memory())} in all.\n{smaller}, or name a server with --base-url."
    )
