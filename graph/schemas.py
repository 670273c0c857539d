"""What callers and Studio see of the graph: its input, its output and its settings."""

from copy import copy
from functools import lru_cache
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema, create_model

from ..nodes.state import Activity
from ..settings import USUALLY_CHANGED, RunSettings

_TEXT = {"type": "string"}


def _or_null(schema: dict[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [schema, {"type": "null"}]})


class Question(BaseModel):
    """A question about one or more images."""

    image: Annotated[Any, WithJsonSchema({"anyOf": [_TEXT, {"type": "array", "items": _TEXT}]})] = (
        Field(description="The image as a path, a URL or a data URL, or a list of those.")
    )
    question: str = Field("", description="What to find out about the image. A schema needs none.")
    options: list[str] | None = Field(
        None, description="Up to 26 answers to choose from. The answer is then a letter."
    )
    answer_schema: Annotated[Any, _or_null({"type": "object"})] = Field(
        None, description="A JSON Schema of the fields to read. The answer is then such an object."
    )
    image_region: Annotated[Any, _or_null({"type": "array", "items": {"type": "number"}})] = Field(
        None, description="Look only at this part of the first image: [x1, y1, x2, y2] in pixels."
    )
    image_names: Annotated[Any, _or_null({"type": "array", "items": _TEXT})] = Field(
        None, description='A name for each image, such as "before", which the question can use.'
    )
    prior_ledger: Annotated[Any, _or_null({"type": "object"})] = Field(
        None,
        description='What is known already, as {"confirmed": [{"claims": ["The seal is blue."]}]}, '
        "or an earlier result. It guides some of the traces, and can be overturned.",
    )


class Answer(Activity):
    """A server streams only these keys of an update. `activity` is gone when the run ends."""

    answer: Annotated[str | None, Field(description="The winner, or null if no trace answered.")]
    result: Annotated[
        dict[str, Any] | None, Field(description="The votes, ledgers, traces and token usage.")
    ]


def context_schema(settings: RunSettings) -> type[RunSettings]:
    """The run settings with the operator's values as defaults, since Studio sends those back."""
    return _with_defaults(tuple(settings.stored().items()))


@lru_cache  # Every question of an evaluation would otherwise leave a class behind.
def _with_defaults(defaults: tuple[tuple[str, Any], ...]) -> type[RunSettings]:
    fields: dict[str, Any] = {}
    for name, value in defaults:
        field = copy(RunSettings.model_fields[name])
        field.default = value
        fields[name] = (field.annotation, field)
    return create_model(
        "RunSettings",
        __base__=RunSettings,
        __doc__=RunSettings.__doc__,
        __config__=ConfigDict(json_schema_extra=_put_the_usual_first),
        **fields,
    )


def _put_the_usual_first(schema: dict[str, Any]) -> None:
    schema["properties"] = dict.fromkeys(USUALLY_CHANGED) | schema["properties"]
