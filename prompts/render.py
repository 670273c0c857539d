"""Filling the prompt files, so that users' and the model's text stays text."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from jinja2 import ChoiceLoader, DictLoader, Environment, StrictUndefined, TemplateError

from ..answers.options import LETTERS
from ..boxes import VisionProfile
from ..errors import InputError
from ..lookups import shown_images
from ..records import Run

# The start of <|im_end|>, <tool_call>, <function=zoom> or SmolVLM's <image>.
_CONTROL_TOKEN = re.compile(
    r"""
    < (?= \| [^<>\s]* > | \w+ \|> | __media
        | /? (?: tool_call | tool_response | tools | think ) >
        | /? (?: function | parameter ) [=>]
        | (?: image | end_of_utterance | fake_token_around_image | global-img | row_\d_col_\d ) > )
    """,
    re.VERBOSE,
)


def escape_control_tokens(text: object) -> str:
    """Break up control tokens, which the server would otherwise read as such in any message."""
    return _CONTROL_TOKEN.sub("< ", str(text))


@dataclass(frozen=True)
class Prompts:
    """Our templates, behind any of a user's own."""

    environment: Environment
    replaced: frozenset[str]
    """The names of those that differ from ours."""
    digest: str | None = None

    @classmethod
    def of(cls, own: Mapping[str, str], digest: str | None = None) -> Self:
        environment = Environment(
            loader=ChoiceLoader([DictLoader(own), DictLoader(OUR_TEMPLATES)]),
            undefined=StrictUndefined,
            finalize=escape_control_tokens,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters["json"] = lambda value: json.dumps(value, ensure_ascii=False)
        environment.globals["lettered"] = lambda options: zip(LETTERS, options, strict=False)
        return cls(environment, frozenset(own), digest)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """`render` uses these inside the block, also in the tasks and threads that it starts."""
        token = _in_use.set(self)
        try:
            yield
        finally:
            _in_use.reset(token)


# Read at import: `langgraph dev` forbids file access on the event loop.
OUR_TEMPLATES = {
    path.name: path.read_text("utf-8") for path in Path(__file__).parent.glob("templates/*.jinja")
}
OUR_PROMPTS = Prompts.of({})
_in_use = ContextVar("prompts", default=OUR_PROMPTS)


def render(name: str, **values: object) -> str:
    try:
        return _in_use.get().environment.get_template(f"{name}.jinja").render(values).strip()
    except TemplateError as error:
        raise InputError(f"The prompt {name}.jinja cannot be filled in: {error}.") from None


def system_text(run: Run, vision: VisionProfile) -> str:
    parts = [render("system", run=run, vision=vision)]
    if "first_look" in run:
        parts.append(render("document", look=run["first_look"]))
    return "\n\n".join(parts)


def captions(run: Run) -> list[str]:
    """A model cannot count its way through a document, so each page is told its `img_idx`.

    A picture goes by the name that the caller gave it. Its file's own name may be private.
    """
    shown = {index: run["images"][index] for index in shown_images(run)}
    are_needed = any(picture.keys() & {"page", "name"} for picture in shown.values())
    return [
        render("caption", index=index, file=p.get("name"), page=p.get("page")) if are_needed else ""
        for index, p in shown.items()
    ]
