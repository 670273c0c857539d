"""Finding the part of a schema that a value or a field is of."""

from typing import Any

from .schema import Schema


def branch_for(value: Any, schema: Schema) -> Schema:
    """Of a choice of schemas, such as an optional object's, the one that this value is of."""
    branches = schema.get("anyOf") or schema.get("oneOf") or []
    if len(schema.get("allOf", [])) == 1 and "properties" not in schema:
        branches = schema["allOf"]
    kind = "object" if isinstance(value, dict) else "array"
    fitting = [one for one in branches if isinstance(one, dict) and one.get("type") == kind]
    return fitting[0] if len(fitting) == 1 else schema


def part_of(schema: Schema, step: str | int) -> Schema:
    """The schema of an object's member or of a list's item. It is empty if any value will do."""
    if isinstance(step, int):
        shape = branch_for([], schema)
        fixed = shape.get("prefixItems", [])
        part = fixed[step] if step < len(fixed) else shape.get("items")
    else:
        shape = branch_for({}, schema)
        part = shape.get("properties", {}).get(step, shape.get("additionalProperties"))
    return part if isinstance(part, dict) else {}


def schema_at(schema: Schema, name: str) -> Schema:
    """The part of the schema for a field such as `lines.0.price`. A key may hold a dot itself."""
    members = branch_for({}, schema).get("properties", {})
    if name in members or not name:
        return part_of(schema, name) if name else schema
    step, _, rest = name.partition(".")
    is_a_row = step.isdecimal() and branch_for([], schema).keys() & {"items", "prefixItems"}
    return schema_at(part_of(schema, int(step) if is_a_row else step), rest)


def choices_in(schema: Schema) -> list[Any]:
    """The values of its enums."""
    shapes = [schema, *schema.get("anyOf", []), *schema.get("allOf", [])]
    return [
        choice
        for shape in shapes
        if isinstance(shape, dict)
        for choice in shape.get("enum", [shape["const"]] if "const" in shape else [])
    ]


def choices_at(schema: Schema, name: str) -> list[Any]:
    return choices_in(schema_at(schema, name))


def with_every_field_nullable(schema: Any) -> Schema:
    """For a server's grammar: each field must be written, and null says that it is not there.

    It keeps only the shape. Under a pattern or a bound, a model would have to make a value up.
    """
    if not isinstance(schema, dict):
        return {}
    branches = schema.get("anyOf") or schema.get("oneOf") or schema.get("allOf")
    if branches and "properties" not in schema:
        return {"anyOf": list(map(with_every_field_nullable, branches))}
    shape = {name: schema[name] for name in ("type", "enum", "const") if name in schema}
    if "items" in schema and "prefixItems" not in schema:
        shape["items"] = with_every_field_nullable(schema["items"])
    if named := schema.get("properties"):
        members = {name: _or_null(with_every_field_nullable(part)) for name, part in named.items()}
        shape |= {"properties": members, "required": list(named), "additionalProperties": False}
    return shape


def _or_null(shape: Schema) -> Schema:
    allows_null = not shape or ("null" in shape.get("type", "") and not choices_in(shape))
    return shape if allows_null else {"anyOf": [shape, {"type": "null"}]}
