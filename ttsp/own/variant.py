"""What a user may put in place of TTSP's own parts. A run records their names, never the parts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Self, TypedDict

from langchain_core.tools import BaseTool

from ..errors import InputError
from ..method.signals import OwnSignal
from ..prompts.render import OUR_PROMPTS, Prompts
from ..serving.models.provider import ChatModel
from ..serving.models.users_own import UsersModel
from ..settings import Settings
from .prompts import load_prompts
from .tools import check_tools


class OwnParts(TypedDict, total=False):
    model: ChatModel | None
    auditor: ChatModel | None
    tools: Sequence[BaseTool] | None
    signal: OwnSignal | None


@dataclass(frozen=True)
class Variant:
    model: UsersModel | None = None
    auditor: UsersModel | None = None
    tools: dict[str, BaseTool] = field(default_factory=dict)
    signal: OwnSignal | None = None
    prompts: Prompts = OUR_PROMPTS

    @classmethod
    def of(
        cls,
        settings: Settings,
        model: ChatModel | None = None,
        auditor: ChatModel | None = None,
        tools: Sequence[BaseTool] | None = None,
        signal: OwnSignal | None = None,
    ) -> Self:
        """It checks each part, and reads the folder of prompts."""
        if signal is not None and not callable(signal):
            raise InputError("A signal must be a function. To name one, use Settings(signal=...).")
        return cls(
            None if model is None else UsersModel(model),
            None if auditor is None else UsersModel(auditor),
            check_tools(tools or ()),
            signal,
            load_prompts(settings.prompts),
        )

    @cached_property
    def names(self) -> dict[str, str]:
        names = {
            "model": self.model and self.model.name,
            "auditor": self.auditor and self.auditor.name,
            "tools": ", ".join(self.tools),
            "signal": self.signal and _name_of(self.signal),
            "prompts": self.prompts.digest,
        }
        return {part: str(name) for part, name in names.items() if name}


def _name_of(signal: OwnSignal) -> str:
    function = signal.func if isinstance(signal, partial) else signal
    return getattr(function, "__name__", type(function).__name__)
