"""The default: the model at `base_url`, through our lean client."""

from typing import Any

from ...settings import BackboneName, Settings
from ..client.chat_model import chat_model, split_reasoning
from ..client.probe import Target, identify, probe
from ..client.survey import ONE_TILE
from ..engines.kept_views import KEEP_FOR
from ..engines.registry import is_built_in
from .base import ModelReply, Request, calls_in, usage_in
from .tracing import with_small_pictures


class ServedModel:
    async def identify(
        self, settings: Settings, afresh: bool = False, backbone: BackboneName | None = None
    ) -> Target:
        return await identify(settings, afresh, backbone)

    async def probe(self, settings: Settings, target: Target, request: Request) -> list[str]:
        """It also uploads the images, and fills the server's prefix cache."""
        model = await chat_model(settings, target.model)
        fields = request.tools | _engine_fields(settings, target, request)
        return await probe(model, settings, target, request.messages, **fields)

    async def ask(self, settings: Settings, target: Target, request: Request) -> ModelReply:
        model = await chat_model(settings, target.model)
        parameters = request.parameters(settings)
        parameters["extra_body"] |= _engine_fields(settings, target, request)
        may_loop = request.decoding != "unscored" and request.max_tokens > 1
        config = request.config
        model, messages = await with_small_pictures(model, request.messages, config)
        bound = model.bind_tools(**request.tools) if request.tools else model
        reply = await bound.ainvoke(messages, config, cut_loops=may_loop, **parameters)
        reasoning, text = split_reasoning(reply)
        return ModelReply(
            reasoning,
            text,
            calls_in(reply),
            reply.response_metadata["finish_reason"],
            usage_in(reply),
            reply.response_metadata["tokens"],
            is_bound=request.grammar is not None,
        )


def _engine_fields(settings: Settings, target: Target, request: Request) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if request.shows_a_look and target.survey.takes_one_tile:
        fields |= ONE_TILE
    if request.keep_for and settings.engine == "llama.cpp" and is_built_in(settings):
        fields[KEEP_FOR] = request.keep_for
    return fields
