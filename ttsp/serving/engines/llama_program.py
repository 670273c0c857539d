"""Which llama.cpp to run, found out before any download: whether it loads here, and its GPU."""

import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from ...errors import EndpointError, InputError
from .memory import MIB
from .process import notices

# A package or a shallow clone may give any low build number, so its age is told by its flags.
NEWEST_FLAG = "--image-max-tokens"
FIRST_THAT_SAVES_IMAGES = 10_200  # About August 2026. The gateway notices one that does not.
CPU_INFO = Path("/proc/cpuinfo")
_BUILD = re.compile(r"(?:version: |\(build )(\d{3,})\b")
# CUDA0: NVIDIA GeForce RTX 3060 (12037 MiB, 11220 MiB free)
_DEVICE = re.compile(r"(?m)^\s*(?!CPU|BLAS)(\w+): .*\(\d+ MiB, (\d+) MiB free\)")
_ILLEGAL_INSTRUCTION = (-4, 132, 0xC000001D)
_NO_AVX2 = (
    "This processor lacks AVX2, which the built-in llama.cpp needs. Build llama.cpp on this "
    "machine, and put its `llama-server` on the PATH."
)
_REMEDIES = {
    "libgomp": "Install the OpenMP runtime: `apt-get install libgomp1`, or `dnf install libgomp`.",
    "DLL load failed": "Install Microsoft's Visual C++ Redistributable (vc_redist.x64.exe).",
    r"libstdc\+\+|GLIBC": "It needs a newer system, or a `llama-server` built here on the PATH.",
}


@dataclass(frozen=True)
class Program:
    command: list[str]
    build: str
    """What changes when the program does."""
    has_gpu: bool = False
    card_bytes: int | None = None
    """What is free on a GPU that has memory of its own."""

    @property
    def is_built_in(self) -> bool:
        return self.command[0] == sys.executable


def has_llama_cpp() -> bool:
    return find_spec("xllamacpp") is not None or shutil.which("llama-server") is not None


def choose_program(extra: Sequence[str] = ()) -> Program:
    """A `llama-server` comes first: one that the user installed may be built for their GPU."""
    server = shutil.which("llama-server")
    if server is None and extra:
        raise InputError(
            f"`ttsp serve` has no {extra[0]}; see `ttsp serve --help`. Unknown flags are passed on "
            "only to vLLM, or to a `llama-server` on the PATH."
        )
    if server is None:
        return _built_in()
    code, said = _run([server, "--version"])
    has_a_choice = find_spec("xllamacpp") is not None and not extra
    flaw = None
    if code and not extra:
        flaw = f"does not start ({_last_line(said) or f'exit code {code}'})"
    elif not code and NEWEST_FLAG not in _run([server, "--help"])[1]:
        flaw = f"is too old for Qwen3-VL: it has no {NEWEST_FLAG}"
    if flaw and not has_a_choice:
        raise EndpointError(f"{server} {flaw}.\nUpgrade it, or install TTSP's `local` extra.")
    if flaw:
        notices.warning(f"{server} {flaw}, so using the built-in llama.cpp.")
        return _built_in()
    identity = f"{said} {file_identity(Path(server))}"
    devices = _run([server, "--list-devices"])[1]
    program = _with_devices([server, "--jinja", "--metrics"], identity, devices)
    build = int(found[1]) if (found := _BUILD.search(said)) else 0
    if has_a_choice and not program.has_gpu and build < FIRST_THAT_SAVES_IMAGES:
        with suppress(EndpointError):  # The user may have built it because ours cannot load.
            program = _built_in()
            notices.warning(
                f"{server} has no GPU, and may be too old to save an image that it has read, so "
                "using the built-in llama.cpp."
            )
    return program


def file_identity(path: Path) -> str:
    with suppress(OSError):
        return f"{path.resolve()} {path.stat().st_size} {path.stat().st_mtime_ns}"
    return str(path)


def _built_in() -> Program:
    command = [sys.executable, "-P", str(Path(__file__).with_name("llama_server.py"))]
    if find_spec("xllamacpp") is None:  # Only a command is being printed.
        return Program(command, "")
    code, said = _run([*command, "--list-devices"])
    if code in _ILLEGAL_INSTRUCTION or _lacks_avx2():
        raise EndpointError(_NO_AVX2)
    if code:
        remedies = (remedy for sign, remedy in _REMEDIES.items() if re.search(sign, said))
        raise EndpointError(
            f"llama.cpp cannot load on this machine: {_last_line(said) or f'exit code {code}'}\n"
            + next(remedies, "Install TTSP's `local` extra again, or put a `llama-server` on PATH.")
        )
    return _with_devices(command, f"xllamacpp {version('xllamacpp')}", said)


def _with_devices(command: list[str], build: str, listing: str) -> Program:
    devices = _DEVICE.findall(listing)
    # Apple's GPUs share the machine's memory.
    own = [int(free) * MIB for name, free in devices if not name.startswith(("MTL", "Metal"))]
    return Program(command, f"{build} {[n for n, _ in devices]}", bool(devices), sum(own) or None)


def _lacks_avx2() -> bool:
    with suppress(OSError):
        flags = re.search(r"(?m)^flags\s*:(.*)", CPU_INFO.read_text())
        return platform.machine() == "x86_64" and bool(flags and "avx2" not in flags[1].split())
    return False


def _run(command: list[str]) -> tuple[int, str]:
    try:
        done = subprocess.run(command, capture_output=True, timeout=120, stdin=subprocess.DEVNULL)
    except (OSError, subprocess.TimeoutExpired) as error:
        return 1, str(error)
    return done.returncode, (done.stdout + done.stderr).decode(errors="replace")


def _last_line(text: str) -> str:
    return text.strip().rpartition("\n")[2][:300]
