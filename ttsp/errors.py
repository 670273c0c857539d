"""The errors that callers can catch. Each message says what happened and what to do."""

from pydantic import ValidationError

ANOTHER_HOME = "Make room there, or set TTSP_HOME to a folder that can be written."


class TTSPError(Exception):
    """The base of every error that TTSP raises on purpose."""


class InputError(TTSPError, ValueError):
    """An image, question, setting or data file cannot be used."""


# A LangGraph server hides an error's message unless it is of a built-in type such as these.
class EndpointError(TTSPError, RuntimeError):
    """The model server is down or wrongly set up. A checkpointed run can be resumed."""


class Outage(EndpointError, ConnectionError):
    """The server may be back soon. LangGraph's default `RetryPolicy` retries a ConnectionError."""


class StoreError(TTSPError, RuntimeError):
    """A stored run cannot be read or written."""


class LimitReached(Exception):
    """The time limit or the token limit has come. It ends a step, and never reaches a caller."""


def describe_invalid(error: ValidationError) -> str:
    """Name each bad field and why, leaving out its value, which may be a secret."""
    return "; ".join(
        ": ".join(filter(None, [".".join(map(str, fault["loc"])), fault["msg"]]))
        for fault in error.errors()
    ).replace("Value error, ", "")
