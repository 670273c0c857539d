"""Finding out, with a few tiny requests, how many logprobs a server gives and if it takes tools."""

import re
from collections.abc import Awaitable, Callable
from dataclasses import replace

from ...errors import EndpointError
from ...settings import Settings
from ...tools.zoom import ZOOM_SCHEMA
from .faults import RequestFailed, TooManyLogprobs, is_about_reply_length
from .quirks import VLLMS_FIELDS, Payload, Quirks
from .sampling import as_payload, scored
from .wire import Reply

TRIAL_TOKENS = 16  # Some hosted models refuse a lower limit.
USUAL_CAPS = (20, 5, 0)

Complete = Callable[[Payload, Quirks], Awaitable[Reply]]


async def negotiate(complete: Complete, settings: Settings, model: str, known: Quirks) -> Quirks:
    """Retry with fewer features until the server accepts. Only a success is cached."""
    quirks, count = replace(known), settings.top_logprobs
    while True:
        try:
            reply = await complete(_trial(settings, model, count, quirks), quirks)
            break
        except TooManyLogprobs as refusal:
            if not count:
                raise
            count = refusal.cap if refusal.cap is not None and refusal.cap < count else _next(count)
            if count == 1:  # One candidate has no entropy.
                count = 0
        except RequestFailed as failure:
            if is_about_reply_length(failure):  # It took the request, and thought for too long.
                return _giving(count, settings, quirks)
            if quirks.takes_tools and re.search("tool|function", str(failure), re.IGNORECASE):
                quirks.takes_tools = False
            elif not quirks.refused.issuperset(VLLMS_FIELDS):  # It does not say what it objects to.
                quirks.refused |= set(VLLMS_FIELDS)
            elif count:
                count = _next(count)
            else:
                raise EndpointError(
                    f"The server at {settings.base_url} failed a short trial. {failure}"
                ) from None
    given = min(count, reply.logprobs.top.shape[1]) if reply.logprobs else 0
    return _giving(given if given > 1 else 0, settings, quirks)


def _giving(count: int, settings: Settings, quirks: Quirks) -> Quirks:
    """The run goes on to ask for `count`. A router might answer a second trial otherwise."""
    quirks.logprobs |= {settings.top_logprobs: count, count: count}
    return quirks


def _next(count: int) -> int:
    return next(cap for cap in USUAL_CAPS if cap < count)


def _trial(settings: Settings, model: str, logprobs: int, quirks: Quirks) -> Payload:
    """It asks for more than its limit allows, which shows whether the limit is obeyed."""
    messages = [{"role": "user", "content": "Count from 1 to 20."}]
    parameters = scored(settings.model_copy(update={"top_logprobs": logprobs}), 0, TRIAL_TOKENS)
    tools = {"tools": [ZOOM_SCHEMA], "tool_choice": "none"} if quirks.takes_tools else {}
    return {"model": model, "messages": messages, **as_payload(parameters), **tools}
