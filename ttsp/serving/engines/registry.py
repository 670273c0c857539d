"""The engines that are running: those of `ttsp serve`, and those of this process."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec
import psutil

from ...errors import ANOTHER_HOME
from ...media.files import write_whole
from ...settings import EngineName, Settings

_temporary: dict[str, str | None] = {}
FALLBACKS: dict[str | None, str] = {}
"""Why a model stands in for the default one, by its name."""


class Served(msgspec.Struct):
    """It holds no key."""

    engine: EngineName
    model: str | None
    view_tokens: int | None
    port: int
    process: int
    started: float
    fallback: str | None = None

    def is_alive(self) -> bool:
        with suppress(psutil.Error):  # The start time tells a later process with the same id.
            found = psutil.Process(self.process)
            return abs(found.create_time() - self.started) < 2 and found.status() != "zombie"
        return False


@contextmanager
def registered(settings: Settings, port: int) -> Iterator[None]:
    own, path = psutil.Process(), settings.home / "engines" / f"{port}.json"
    served = Served(
        settings.engine, settings.model, settings.view_tokens, port, own.pid, own.create_time()
    )
    served.fallback = FALLBACKS.get(settings.model)
    write_whole(path, msgspec.json.encode(served), ANOTHER_HOME)
    try:
        yield
    finally:
        path.unlink(missing_ok=True)


def all_served(home: Path) -> list[Served]:
    found = []
    for path in sorted(home.glob("engines/*.json")):
        with suppress(OSError, ValueError):
            found.append(msgspec.json.decode(path.read_bytes(), type=Served))
    return [served for served in found if served.is_alive()]


def find_served(settings: Settings) -> Served | None:
    """One that is the engine and the model that the settings ask for, if they ask for any."""
    for served in all_served(settings.home):
        full = served.model or ""
        names = (None, full, full.removesuffix("-GGUF"), Path(full).name.removesuffix(".gguf"))
        if settings.engine in ("auto", served.engine) and settings.model in names:
            return served
    return None


@contextmanager
def temporary_endpoint(base_url: str, model: str | None) -> Iterator[None]:
    _temporary[base_url] = model
    try:
        yield
    finally:
        _temporary.pop(base_url, None)


def is_built_in(settings: Settings) -> bool:
    """The endpoint is an engine of this home folder."""
    return settings.base_url in _temporary


def lasting(settings: Settings) -> Settings:
    """What a stored run should remember: a local engine's model, and not its passing address."""
    if settings.base_url is None or not is_built_in(settings):
        return settings
    return settings.changed(base_url=None, model=_temporary[settings.base_url])
