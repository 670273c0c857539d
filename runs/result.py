"""What `ask` returns."""

import html
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, cast

from PIL import Image

from ..method.records import Entry, Ledger, Picture, RunResult, RunUsage, StopReason, Trace
from ..method.wording import confirmed_evidence, explain
from ..tools.images.store import data_url


@dataclass(frozen=True, repr=False)
class Result:
    """A finished run. In a notebook it shows as the annotated image and the answer."""

    answer: str | None
    reason: str | None
    stop_reason: StopReason | None
    votes: dict[str, float]
    ledgers: list[Ledger]
    traces: list[Trace]
    usage: RunUsage
    warnings: list[str]
    format_version: int
    run_id: str
    question: str
    options: list[str]
    images: list[Picture]
    model: str
    backbone: str
    settings: dict[str, Any]
    _draw: Callable[[], Image.Image] = field(compare=False)
    concessions: list[str] = field(default_factory=list)

    @property
    def evidence(self) -> list[Entry]:
        """The confirmed entries of the last ledger."""
        return confirmed_evidence(self.to_dict())

    def to_dict(self) -> RunResult:
        """The plain data that `--json` prints."""
        names = [part.name for part in fields(self) if part.compare]
        if self.format_version == 1:
            names.remove("concessions")
        return cast(RunResult, {name: getattr(self, name) for name in names})

    def annotated(self) -> Image.Image:
        """The image with the confirmed evidence outlined."""
        return self._draw()

    def __repr__(self) -> str:
        return f"Result(answer={self.answer!r}, votes={self.votes!r}, run_id={self.run_id!r})"

    def __str__(self) -> str:
        return explain(self.to_dict())

    def _repr_html_(self) -> str:
        picture = data_url(self.annotated(), "JPEG", quality=85)
        return (
            f'<figure class="tex2jax_ignore mathjax_ignore"><img src="{picture}" '
            'alt="The image, with the confirmed evidence outlined" style="max-width:100%">'
            f'<figcaption style="white-space:pre-wrap;text-align:left">{html.escape(str(self))}'
            "</figcaption></figure>"
        )
