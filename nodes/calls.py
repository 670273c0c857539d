"""The one way in which a node calls the model: counted, in time, and in a layout that it takes."""

from collections.abc import Callable
from dataclasses import replace

from ..concurrency import in_thread
from ..errors import EndpointError
from ..prompts.requests import Requests
from ..records import Run
from ..serving.client.faults import LayoutRefused, PictureTooLarge
from ..serving.client.probe import Target
from ..serving.models.base import ModelReply, Request
from ..serving.profiles import PROFILES
from .resources import RequestKind, Resources

PLAINER_LAYOUTS = 2
"""A server may refuse images in tool messages, and then tool messages at all."""
MOST_HALVINGS = 6


async def call_model(
    run: Run, resources: Resources, kind: RequestKind, write: Callable[[Requests], Request]
) -> ModelReply:
    """Raises LimitReached, or RequestFailed if only this request is at fault."""
    resources.spend(kind)
    layouts_left, halvings = PLAINER_LAYOUTS, 0
    async with resources.in_time():
        while True:
            target = await target_of(run, resources)
            requests = replace(requests_for(run, resources, target), halvings=halvings)
            request = await in_thread(write, requests)
            try:
                reply = await resources.model.ask(resources.settings, target, request)
                resources.count(reply.usage)
                return replace(reply, is_of_smaller_views=halvings > 0)
            except LayoutRefused:
                if not layouts_left:
                    raise
                layouts_left -= 1
            except PictureTooLarge:
                if halvings == MOST_HALVINGS:
                    raise
                halvings += 1


async def call_auditor(
    run: Run, resources: Resources, write: Callable[[Requests], Request]
) -> ModelReply:
    """The user's own auditor needs no logprobs. Without one, the run's model audits."""
    if (auditor := resources.variant.auditor) is None:
        return await call_model(run, resources, "other calls", write)
    resources.spend("other calls")
    settings = resources.settings.changed(top_logprobs=0, signal="agreement", backbone=None)
    async with resources.in_time():
        target = await auditor.identify(settings)
        # It shares no cache with the traces, so it is not given their opening.
        apart = replace(resources, settings=settings.changed(ledger_position="system"))
        request = await in_thread(write, requests_for(run, apart, target))
        reply = await auditor.ask(settings, target, request)
    resources.count(reply.usage)
    return reply


def requests_for(run: Run, resources: Resources, target: Target) -> Requests:
    return Requests(run, resources.settings, resources.images, target, resources.run_id)


async def target_of(run: Run, resources: Resources) -> Target:
    """Today's model, which must read boxes and score traces as the one that began the run."""
    settings, backbone = resources.settings, run["backbone"]
    target = await resources.model.identify(settings, backbone=backbone)
    today = PROFILES[target.recognised or backbone].vision
    if target.model != run["model"] and today != PROFILES[backbone].vision:
        raise EndpointError(
            f"The run began on {run['model']}, a {backbone} model, and {settings.base_url} "
            f"serves {target.model}.\nResume it on a model of the same family."
        )
    if target.top_logprobs < settings.top_logprobs:
        raise EndpointError(
            f"The run began with {settings.top_logprobs} logprobs a token, and {settings.base_url} "
            f"gives {target.top_logprobs}.\nResume it on a server that gives as many."
        )
    return target
