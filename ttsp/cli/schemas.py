"""The flags that give a schema."""

import argparse
import json
from pathlib import Path

from ..errors import InputError
from ..fields.schema import MAX_SCHEMA_LENGTH, Schema, check_schema, text_fields
from .parser import CommandParser

LARGEST_FILE = 50 * MAX_SCHEMA_LENGTH  # Indentation and UTF-16 do not count against the limit.


def add_schema(parser: CommandParser, is_common: bool = True) -> None:
    summary = "A text to read; repeatable. For types and lists, see --schema."
    parser.add_argument("--field", action="append", metavar="NAME", help=summary)
    summary = "A JSON Schema of the fields to read."
    schema = parser.add_argument("--schema", type=Path, metavar="FILE.json", help=summary)
    if not is_common:
        parser.hide(schema)


def read_schema(arguments: argparse.Namespace) -> Schema | None:
    given = check_schema(_load(arguments.schema)) if arguments.schema else None
    if not arguments.field:
        return given
    schema = text_fields(arguments.field)
    if given:  # Where both name a field, the file's type counts.
        own = given.get("properties", {})
        added = {name: shape for name, shape in schema["properties"].items() if name not in own}
        required = [*given.get("required", []), *added]
        schema = given | {"properties": own | added, "required": required}
    return check_schema(schema)


def _load(path: Path) -> object:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
        if len(data) > LARGEST_FILE:
            raise InputError(
                f"{path} is over a schema's limit of {MAX_SCHEMA_LENGTH:,} characters."
            )
        return json.loads(data)  # From bytes, it tells UTF-8 and UTF-16 apart, with a mark or not.
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not Unicode text. Save it as UTF-8.") from None
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
