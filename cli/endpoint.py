"""Starting vLLM for a command that names no endpoint."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..method.errors import InputError
from ..method.settings import Settings
from .terminal import tell


@contextmanager
def with_endpoint(settings: Settings) -> Iterator[Settings]:
    """The settings as they are, or pointing at a vLLM that runs for the length of the block."""
    from ..serving.client.faults import NO_ENDPOINT
    from ..serving.engines.launcher import DEFAULT_MODEL, has_vllm, temporary_server

    if settings.base_url:
        yield settings
        return
    if not has_vllm():
        raise InputError(NO_ENDPOINT)
    log = settings.home / "vllm.log"
    tell(
        f"No endpoint is set, so starting vLLM with {settings.model or DEFAULT_MODEL} (log: {log})."
        "\nIt stops with this command. To keep one running, use `ttsp serve`."
    )
    with temporary_server(settings, log) as base_url:
        yield settings.changed(base_url=base_url, model=None)
