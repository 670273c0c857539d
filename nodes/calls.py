"""The one way in which a node calls the model: counted, in time, and in a layout that it takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from ..concurrency import in_thread
from ..errors import EndpointError
from ..prompts.requests import Requests
from ..records import Run
from ..serving.client.faults import LayoutRefused, PictureTooLarge
from ..serving.client.probe import Target
from ..serving.models.base import Model, ModelReply, Request
from ..serving.profiles import PROFILES
from ..settings import Settings
from ..tools.table import Schema
from .resources import RequestKind, Resources

PLAINER_LAYOUTS = 2
"""A server may refuse images in tool messages, and then tool messages at all."""
MOST_HALVINGS = 6


@dataclass(frozen=True)
class RunModel:
    """The model of one run. It is our `ChatOpenAI`, unless the user has given their own."""

    run: Run
    resources: Resources
    tools: Sequence[Schema] = ()

    def bind_tools(self, tools: Sequence[Schema]) -> Self:
        """They go on to LangChain's `bind_tools`, or into the prompt if the server shows none."""
        return replace(self, tools=tools)

    async def ask(self, kind: RequestKind, write: Callable[[Requests], Request]) -> ModelReply:
        """Raises LimitReached, or RequestFailed if only this request is at fault."""
        resources, layouts_left, halvings = self.resources, PLAINER_LAYOUTS, 0
        resources.spend(kind)
        async with resources.in_time():
            while True:
                model, settings, target = await self._addressee()
                requests = Requests(
                    self.run,
                    settings,
                    resources.images,
                    target,
                    resources.run_id,
                    self.tools,
                    halvings,
                )
                try:
                    reply = await model.ask(settings, target, await in_thread(write, requests))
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

    async def _addressee(self) -> tuple[Model, Settings, Target]:
        resources = self.resources
        return resources.model, resources.settings, await target_of(self.run, resources)


class OwnAuditor(RunModel):
    async def _addressee(self) -> tuple[Model, Settings, Target]:
        """It needs no logprobs. It shares no cache with the traces, and so not their opening."""
        auditor = self.resources.variant.auditor
        assert auditor is not None
        settings = self.resources.settings.changed(
            top_logprobs=0, signal="agreement", backbone=None, ledger_position="system"
        )
        return auditor, settings, await auditor.identify(settings)


def auditor_of(run: Run, resources: Resources) -> RunModel:
    return (OwnAuditor if resources.variant.auditor else RunModel)(run, resources)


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
