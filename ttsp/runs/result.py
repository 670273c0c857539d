"""What `ask` returns."""

import html
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Self, cast

from PIL import Image
from pydantic import BaseModel, ValidationError

from ..answers.nested import dotted
from ..compatibility import check_format
from ..errors import InputError, StoreError, describe_invalid
from ..fields.readout import without_answer
from ..media.files import Files, Folder, write_whole
from ..media.images.store import ImageStore, data_url
from ..records import (
    Entry,
    FieldResult,
    FirstLook,
    FormName,
    Ledger,
    Look,
    Picture,
    Review,
    RunResult,
    RunUsage,
    SearchPlan,
    Spot,
    StopReason,
    Trace,
)
from ..results.annotate import annotate
from ..results.caveats import warning_codes
from ..results.presenter import evidence_of, explain
from ..results.verdict import needs_review, stored_confidence
from ..settings import Settings
from .stores import open_store
from .stores.base import is_run_id

_ALWAYS_THERE = {"format_version", "answer", "votes", "traces", "ledgers", "images", "settings"}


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
    _images: Callable[[], ImageStore] = field(compare=False)
    concessions: list[str] = field(default_factory=list)
    asks_for: FormName = "short"
    form: FormName = "short"
    value: Any = None
    """The answer as plain data: a text, a list, an object, [x, y] or [x1, y1, x2, y2]."""
    place: Spot | None = None
    evidence: list[Entry] = field(default_factory=list)
    """The last ledger's confirmed entries, or else where the winning traces looked."""
    first_look: FirstLook | None = None
    """Of a document: the pages that every trace was shown, and why."""
    looks: list[Look] = field(default_factory=list)
    """The crops that a search asked the model about."""
    answer_schema: dict[str, Any] | None = None
    fields: dict[str, FieldResult] = field(default_factory=dict)
    """Of an object, by names such as `lines.0.price`."""
    doubts: list[str] = field(default_factory=list)
    doubt_notes: dict[str, str] = field(default_factory=dict)
    """Why, for each doubt that a share and a tick do not explain."""
    parsed: Any = field(default=None, compare=False)
    """An instance of the pydantic class that was given as the schema."""
    _stored: RunResult | None = field(default=None, compare=False)
    warning_codes: list[str] = field(default_factory=list)
    """One stable code for each of `warnings`, in the same order."""
    confidence: float = 0.0
    """From 0 to 1. It ranks answers, and `ttsp eval --max-error` finds a threshold for it."""
    needs_review: bool = True
    """True with no answer, with a doubt, or with a confidence below `min_confidence`."""
    reviewed: str | None = None
    """`accepted`, `given` or `rejected`, if a person has been asked."""
    search: SearchPlan | None = None
    """What a search looked for."""
    answered_by: list[str] = field(default_factory=list)
    """The models that wrote the traces, where your own model has fallbacks."""
    review: Review | None = None
    """Who decided and when, their note, and the model's own answer."""
    seconds: float | None = None
    """The time that the run was working. Results before format 6 have none."""

    @classmethod
    def of(cls, stored: RunResult, images: Callable[[], ImageStore]) -> Self:
        """With what an earlier format lacks filled in."""
        known = {part.name for part in fields(cls)}
        values: dict[str, Any] = {"value": stored["answer"], "evidence": evidence_of(stored)}
        values["warning_codes"] = warning_codes(stored)
        values |= {"confidence": stored_confidence(stored), "needs_review": needs_review(stored)}
        values |= {name: value for name, value in stored.items() if name in known}
        return cls(**values, _images=images, _stored=stored)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], settings: Settings | None = None) -> Self:
        """A graph's `result`, or what `--json` printed, as a `Result`.

        Args:
            data: The result as plain data.
            settings: Those that it ran with, if they name another `home` or `checkpoint`.
        """
        if not isinstance(data, Mapping) or not data.keys() >= _ALWAYS_THERE:
            raise InputError("This is not a result of TTSP. Pass the graph's `result` itself.")
        check_format(data["format_version"], "The result")
        stored = cast(RunResult, dict(data))
        return cls.of(stored, partial(images_of, stored, settings or Settings()))

    def parsed_as(self, model: type[BaseModel]) -> Self:
        """A class may have rules that its JSON Schema does not show."""
        if self.answer is None:
            return self
        try:
            return replace(self, parsed=model.model_validate_json(self.answer))
        except ValidationError as error:
            by_field = {dotted(fault["loc"]): fault["msg"] for fault in error.errors()}
            invalid = without_answer(self.to_dict(), describe_invalid(error), by_field)
            return self.of(invalid, self._images)

    def to_dict(self) -> RunResult:
        """The plain data that `--json` prints, which has the fields of the run's own format."""
        own = {part.name: getattr(self, part.name) for part in fields(self) if part.compare}
        stored = self._stored or own
        return cast(RunResult, {name: own.get(name, value) for name, value in stored.items()})

    def annotated(self) -> Image.Image:
        """The image with the confirmed evidence outlined."""
        return annotate(self.to_dict(), self._images())

    def report(self, path: str | PathLike[str]) -> Path:
        """Write the run as one self-contained HTML page at `path`, and return that path."""
        from ..report.run_page import run_page

        write_whole(Path(path), run_page(self.to_dict(), self._images()).encode())
        return Path(path)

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


def images_of(result: RunResult, settings: Settings) -> ImageStore:
    """A graph keeps them in the home folder, by thread. A stored run keeps its own."""
    digest, root = result["images"][0]["digest"], settings.home / "images"
    places: list[Files] = [Folder(folder, root) for folder in (root, *root.glob("*/"))]
    if is_run_id(result["run_id"]):
        places.insert(0, open_store(settings).files(result["run_id"]))
    if re.fullmatch(r"[0-9a-f]{64}", digest):
        for files in places:
            if files.read(digest) is not None:
                return ImageStore(files, settings)
    raise StoreError(
        f"The images of this result are not in {settings.home}. Use the home folder that it ran "
        "with, or ask the question again."
    )
