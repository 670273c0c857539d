"""What the nodes need that must stay out of the state: the endpoint, its key and the images."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pydantic import ValidationError

from ..method.errors import EndpointError, InputError, describe_invalid
from ..method.records import Run, check_format
from ..method.settings import RunSettings, Settings
from ..serving.backbones import BACKBONES, vision_of
from ..serving.client.probe import Target, identify
from ..tools.images.files import Files, Folder
from ..tools.images.store import ImageStore

# A remote caller may lower these, but not raise them past the operator's own values.
CAPPED_WHEN_SERVED = ("max_turns", "turn_tokens", "context_tokens", "top_logprobs")


@dataclass(frozen=True)
class Resources:
    settings: Settings
    files: Files | None = None
    run_id: str | None = None

    @property
    def images(self) -> ImageStore:
        return ImageStore(self.files or Folder(self.settings.home / "images"), self.settings)

    def for_run(self, run: Run) -> "Resources":
        """Under the settings that the run started with, and today's endpoint."""
        check_format(run.get("format_version"), "The checkpoint")
        return self.restored(run["settings"])

    def restored(self, stored: dict[str, Any], unset: Sequence[str] | None = None) -> "Resources":
        if unset is None and stored == self.settings.stored():
            return self
        return self._checked(lambda: self.settings.restored(stored, unset or ()))

    def overridden(self, changes: dict[str, Any]) -> "Resources":
        """Only run settings can be overridden, so no caller can move the endpoint."""
        own = self.settings.stored()
        # Studio sends back every setting, of which the user chose only those that differ.
        whole = changes.keys() >= own.keys()
        chosen = {k: v for k, v in changes.items() if k in own and not (whole and v == own[k])}
        return self._checked(lambda: self.settings.changed(**chosen)) if chosen else self

    def _checked(self, change: Callable[[], Settings]) -> "Resources":
        try:
            wanted = change()
        except ValidationError as error:
            raise InputError(f"A setting is invalid. {describe_invalid(error)}") from None
        if self.settings.served:
            _check_budget(wanted, self.settings)
        return replace(self, settings=wanted)

    def as_served(self) -> "Resources":
        return replace(self, settings=self.settings.model_copy(update={"served": True}))


async def target_of(run: Run, settings: Settings) -> Target:
    """Today's endpoint, which must read boxes and score traces as the one that began the run."""
    target = await identify(settings, backbone=run["backbone"])
    today = BACKBONES[target.recognised or run["backbone"]].vision
    if target.model != run["model"] and today != vision_of(run):
        raise EndpointError(
            f"The run began on {run['model']}, a {run['backbone']} model, and {settings.base_url} "
            f"serves {target.model}.\nResume it on a model of the same family."
        )
    if target.top_logprobs < settings.top_logprobs:
        raise EndpointError(
            f"The run began with {settings.top_logprobs} logprobs a token, and {settings.base_url} "
            f"gives {target.top_logprobs}.\nResume it on a server that gives as many."
        )
    return target


def _check_budget(wanted: RunSettings, operator: Settings) -> None:
    most_traces = max(operator.max_traces, operator.rounds * operator.width)
    limits = {"rounds × width": (wanted.rounds * wanted.width, most_traces)}
    limits |= {
        name: (getattr(wanted, name), getattr(operator, name)) for name in CAPPED_WHEN_SERVED
    }
    if operator.view_tokens:
        limits["view_tokens"] = (wanted.view_tokens or wanted.context_tokens, operator.view_tokens)
    for name, (asked, limit) in limits.items():
        if asked > limit:
            raise InputError(f"{name} is {asked}, and this server's limit is {limit}.")
