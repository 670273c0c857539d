"""Asking a server who it is and what it serves."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import msgspec

from ...errors import EndpointError
from ...settings import Settings
from ..packed import PROTOCOL, ROUTE
from .dialects import LM_STUDIO, OLLAMA, Dialect, dialect_of
from .faults import Refused, RequestFailed, diagnose
from .transport import ServerFault, Transport, outage

OLLAMAS_LEAST_CONTEXT = 4096


class _LlamaMeta(msgspec.Struct, frozen=True):
    n_ctx: int | None = None
    n_ctx_train: int | None = None


class ListedModel(msgspec.Struct, frozen=True):
    id: str
    root: str | None = None
    owned_by: str | None = None
    max_model_len: int | None = None
    context_length: int | None = None
    meta: _LlamaMeta | None = None
    view_tokens: int | None = None
    """The largest view that a built-in llama.cpp has the memory for."""

    @property
    def context_tokens(self) -> int | None:
        return self.max_model_len or self.context_length or (self.meta or _LlamaMeta()).n_ctx


class _ModelList(msgspec.Struct):
    data: list[ListedModel]


@dataclass
class Server:
    models: list[ListedModel]
    dialect: Dialect
    has_plugin: bool = False
    gave_no_answer: bool = False
    """Its list of models failed, which is not the same as having none."""

    @property
    def may_change(self) -> bool:
        return self.gave_no_answer or self.dialect.has_all_logprobs

    @property
    def caches_images(self) -> bool:
        return self.dialect.caches_images

    def model(self, settings: Settings) -> ListedModel:
        matches = [model for model in self.models if settings.model in (None, model.id)]
        if len({model.id for model in matches}) == 1:
            return matches[0]
        if settings.model and not self.dialect.supports_full_method:
            # Other servers answer to names that they do not list, and llama.cpp to any name.
            only = self.models[0] if len(self.models) == 1 else ListedModel(settings.model)
            return msgspec.structs.replace(only, id=settings.model, root=only.id)
        names = [model.id for model in self.models]
        served = (
            ", ".join([*names[:12], "and more"] if len(names) > 12 else names) or "no listed model"
        )
        wanted = f", not {settings.model}" if settings.model else ""
        raise EndpointError(
            f"The server at {settings.base_url} serves {served}{wanted}.\nChoose with --model."
        )


async def discover(transport: Transport, settings: Settings) -> Server:
    try:
        listing = await transport.send(settings, "/models")
        models = msgspec.json.decode(listing, type=_ModelList).data
        failed = False
    except (RequestFailed, ValueError) as error:
        if not settings.model:
            meaning = diagnose(error, settings) if isinstance(error, Refused) else error
            if isinstance(meaning, EndpointError):
                raise meaning from None
            raise outage(settings, f"it gave no list of models ({error})") from None
        models, failed = [], isinstance(error, ServerFault)
    dialect = dialect_of(settings.base_url or "", {m.owned_by for m in models})
    server = Server(models, dialect, gave_no_answer=failed)
    with suppress(RequestFailed, EndpointError, ValueError):
        about = await transport.send(settings.changed(retries=0), ROUTE)
        server.has_plugin = msgspec.json.decode(about) == {"protocol": PROTOCOL}
    return server


async def counted_tokens(
    transport: Transport, settings: Settings, dialect: Dialect, payload: dict[str, Any]
) -> int | None:
    """A prompt's length, if the server can tell it without running the model."""
    if dialect.count_route:
        with suppress(RequestFailed, EndpointError, ValueError, LookupError, TypeError):
            reply = await transport.send(_at_the_root(settings), dialect.count_route, payload)
            counts = msgspec.json.decode(reply, type=dict)
            return int(counts.get("count") or counts["input_tokens"])
    return None


def _at_the_root(settings: Settings) -> Settings:
    """It does not use `changed`, whose validation would put /v1 back."""
    url = (settings.base_url or "").removesuffix("/v1")
    return settings.model_copy(update={"base_url": url, "retries": 0})


async def loaded_context(
    transport: Transport, settings: Settings, dialect: Dialect, model: str
) -> int | None:
    """Ollama and LM Studio tell a loaded model's context only on routes of their own."""
    root = _at_the_root(settings)
    with suppress(RequestFailed, EndpointError, ValueError, LookupError, TypeError):
        if dialect is OLLAMA:
            loaded = msgspec.json.decode(await transport.send(root, "/api/ps"))["models"]
            own = [entry for entry in loaded if entry["name"] in (model, f"{model}:latest")]
            return int((own or loaded)[0]["context_length"])
        if dialect is LM_STUDIO:
            listed = msgspec.json.decode(await transport.send(root, "/api/v0/models"))["data"]
            return int({entry["id"]: entry for entry in listed}[model]["loaded_context_length"])
    # Ollama cuts a longer prompt without a word, where others refuse it.
    return OLLAMAS_LEAST_CONTEXT if dialect is OLLAMA else None
