"""Whether a value keeps to its schema."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime, time
from fractions import Fraction
from functools import cache
from time import thread_time
from typing import Any

from ..answers.nested import Path, dotted
from ..text import excerpt
from .schema import Schema
from .shapes import branch_for, part_of

MOST_FAULTS = 5
PATTERN_SECONDS, ALL_PATTERNS_SECONDS = 0.1, 0.5
_seconds_left: ContextVar[list[float] | None] = ContextVar("seconds_left", default=None)


@contextmanager
def one_budget_for_patterns() -> Iterator[None]:
    """All the checks in the block share it, so that a slow pattern on many cells still ends."""
    token = _seconds_left.set(_seconds_left.get() or [ALL_PATTERNS_SECONDS])
    try:
        yield
    finally:
        _seconds_left.reset(token)


def faults_by_path(value: Any, schema: Schema, allows_null: bool = False) -> dict[Path, str]:
    """Each field that breaks the schema, and how."""
    from jsonschema.exceptions import best_match

    validator = _validator(allows_null)(schema, format_checker=_formats())
    with one_budget_for_patterns():
        errors = [best_match([error]) for error in _innermost(validator.iter_errors(value))]
    return {
        tuple(error.absolute_path): excerpt(error.message, 200).replace("None is", "null is")
        for error in errors
    }


def _innermost(errors: Any) -> Iterator[Any]:
    """Of an optional list with two bad cells, those two and not the list."""
    for error in errors:
        deeper = [inner for inner in error.context if inner.relative_path]
        if len({inner.relative_schema_path[0] for inner in deeper}) == 1:
            yield from _innermost(deeper)
        else:
            yield error


def described(by_path: dict[Path, str]) -> str:
    named = [f"{dotted(path) or 'The object'}: {fault}." for path, fault in by_path.items()]
    return " ".join(named[:MOST_FAULTS])


def faults(value: Any, schema: Schema, allows_null: bool = False) -> str:
    """In words. It is empty if the value is valid."""
    return described(faults_by_path(value, schema, allows_null))


def without_idle_nulls(value: Any, schema: Schema) -> Any:
    """A field that is not there, and may not be null, is left out, or else is an empty list."""
    if isinstance(value, list):
        return [without_idle_nulls(row, part_of(schema, at)) for at, row in enumerate(value)]
    if not isinstance(value, dict):
        return value
    members = {}
    for name, member in value.items():
        own = part_of(schema, name)
        if member is not None or not faults(None, own):
            members[name] = without_idle_nulls(member, own)
        elif name in branch_for(value, schema).get("required", []):
            members[name] = None if faults([], own) else []
    return members


@cache
def _validator(allows_null: bool) -> Any:
    from jsonschema import Draft202012Validator, validators

    own = {"pattern": _timed_pattern, "multipleOf": _exact_multiple}
    checks: dict[str, Any] = {**Draft202012Validator.VALIDATORS, **own}
    keywords = {keyword: _unless_null(check, allows_null) for keyword, check in checks.items()}
    extend: Any = validators.extend
    return extend(Draft202012Validator, keywords)


@cache
def _formats() -> Any:
    from jsonschema import FormatChecker

    formats = FormatChecker(["date", "uuid"])
    formats.checks("date-time", ValueError)(_parsed_by(datetime.fromisoformat))
    formats.checks("time", ValueError)(_parsed_by(time.fromisoformat))
    return formats


def _parsed_by(parse: Callable[[str], object]) -> Callable[[object], bool]:
    """Unlike the standard's check, it asks for no time zone, which pages seldom print."""
    return lambda value: not isinstance(value, str) or parse(value) is not None


def _unless_null(check: Callable[..., Any], anywhere: bool) -> Callable[..., Any]:
    """`nullable` is how OpenAPI allows a null."""

    def lenient(validator: Any, rule: Any, value: Any, schema: Schema) -> Any:
        is_excused = value is None and (anywhere or schema.get("nullable") is True)
        return () if is_excused else check(validator, rule, value, schema)

    return lenient


def _exact_multiple(validator: Any, step: float, value: Any, schema: Schema) -> Iterator[Any]:
    """In floats, 19.99 is no multiple of 0.01."""
    from jsonschema import ValidationError

    if validator.is_type(value, "number") and Fraction(repr(value)) % Fraction(repr(step)):
        yield ValidationError(f"{value!r} is not a multiple of {step!r}")


def _timed_pattern(validator: Any, pattern: str, value: Any, schema: Schema) -> Iterator[Any]:
    """A remote caller's pattern could otherwise backtrack for ever."""
    import regex
    from jsonschema import ValidationError

    if not isinstance(value, str):
        return
    left, began = _seconds_left.get() or [PATTERN_SECONDS], thread_time()
    try:
        if left[0] <= 0:
            raise TimeoutError
        is_match = regex.search(pattern, value, timeout=PATTERN_SECONDS)
        fault = None if is_match else f"{value!r} does not match {pattern!r}"
    except TimeoutError:
        fault = f"the pattern {pattern!r} takes too long on {value!r}"
    left[0] -= thread_time() - began
    if fault:
        yield ValidationError(fault)
