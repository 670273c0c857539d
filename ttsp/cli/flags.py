"""A flag for each setting, made from the setting's own definition."""

import argparse
import json
import re
from collections.abc import Sequence
from typing import Any, Literal, get_args, get_origin

from pydantic import ValidationError
from pydantic_settings import SettingsError

from ..errors import InputError, describe_invalid
from ..settings import USUALLY_CHANGED, RunSettings, Settings
from .parser import CommandParser

RUN = tuple(RunSettings.model_fields)
ENVIRONMENT = tuple(name for name in Settings.model_fields if name not in RUN)
STORE = ("home", "checkpoint")
COMMON = ("base_url", "model", *USUALLY_CHANGED)
FEW = 12


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def choices_of(name: str) -> tuple[str, ...]:
    annotation = Settings.model_fields[name].annotation
    literals = [part for part in (annotation, *get_args(annotation)) if get_origin(part) is Literal]
    return get_args(literals[0]) if literals else ()


def default_of(name: str) -> str:
    default = Settings.model_fields[name].get_default(call_default_factory=True)
    if isinstance(default, bool):
        return "on" if default else "off"
    return "unset" if default in (None, {}) else str(default)


def add_settings(
    parser: CommandParser, names: Sequence[str] = RUN + ENVIRONMENT, also_common: Sequence[str] = ()
) -> None:
    group = parser.add_argument_group("settings (each also has a variable, such as TTSP_HOME)")
    for name in names:
        field = Settings.model_fields[name]
        shape: dict[str, Any] = {"choices": choices_of(name) or None}
        if field.annotation is bool:
            shape = {"action": argparse.BooleanOptionalAction}
        elif get_origin(field.annotation) is dict:
            shape = {"type": json_object}
        summary = f"{field.description} [{default_of(name)}]".replace("%", "%%")
        action = group.add_argument(flag_of(name), default=argparse.SUPPRESS, help=summary, **shape)
        if len(names) > FEW and name not in (*COMMON, *also_common):
            parser.hide(action)


def port_number(text: str) -> int:
    if not 0 < int(text) < 65_536:
        raise argparse.ArgumentTypeError("it must be from 1 to 65535")
    return int(text)


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("it must be at least 1")
    return int(text)


def shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)/(\d+)", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise argparse.ArgumentTypeError("it must look like 2/4, and count from 1")
    return int(match[1]), int(match[2])


def json_object(text: str) -> Any:
    return json.loads(text)


def read_settings(arguments: argparse.Namespace, **fixed: Any) -> Settings:
    given = {
        name: value for name, value in vars(arguments).items() if name in Settings.model_fields
    }
    try:
        settings = Settings(**given | fixed)
        prompts_given(settings)  # A broken template must show before an engine is started.
        return settings
    except ValidationError as error:
        cause = describe_invalid(error)
    except SettingsError as error:
        cause = str(error)
    raise InputError(f"A flag or TTSP_* variable is invalid. {cause}")


def prompts_given(settings: Settings) -> dict[str, str]:
    """As a run records them. Only a folder of prompts needs the slow imports."""
    if settings.prompts is None:
        return {}
    from ..own.variant import Variant

    return Variant.of(settings).names
