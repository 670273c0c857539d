"""HTTP to one endpoint: time-outs, bounded retries and waits under a rate limit.

It uses aiohttp, because httpx spends as long reading a reply with logprobs as decoding it takes.
"""

import asyncio
import io
import logging
import math
import random
import re
from contextlib import suppress
from typing import Any

import aiohttp
import msgspec

from ...concurrency import close_at_exit
from ...errors import EndpointError, Outage
from ...media.proxies import proxy_for, through_proxy
from ...pacing import Pacer, asked_pause
from ...settings import Settings
from .faults import Refused, RequestFailed

CONNECT_SECONDS = 10
LOOKUP_SECONDS = 30
IDLE_SECONDS = 4  # vLLM closes an idle connection after five.
FIRST_PAUSE_SECONDS = 0.5
LONGEST_PAUSE_SECONDS = 15
UNAVAILABLE = (408, 502, 503, 504, 529)


class ServerFault(RequestFailed):
    """A 500 or a time-out on every try: either this request's fault, or the server's."""


class TimedOut(ServerFault):
    """No reply in time."""


class Transport:
    """Make and use it on the shared loop only."""

    def __init__(self, base_url: str) -> None:
        if (proxy := proxy_for(base_url)) and not proxy.startswith("http"):
            raise EndpointError(
                f"{base_url} would go{through_proxy(base_url)}, and TTSP can use only HTTP proxies."
                "\nName one in https_proxy, or add the server to no_proxy."
            )
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=IDLE_SECONDS),
            timeout=aiohttp.ClientTimeout(total=None, sock_connect=CONNECT_SECONDS),
            proxy=proxy,
            read_bufsize=1 << 22,
        )
        close_at_exit(self._session.close)
        self._pacer = Pacer()

    async def send(self, settings: Settings, path: str, body: object = None) -> bytes:
        """GET `path`, or POST `body` to it, and return the reply's bytes."""
        failures, refusals, waited = 0, 0, 0.0
        while True:
            try:
                status, reply, pause = await self._attempt(settings, path, body)
            except aiohttp.ClientError as error:
                failure: Exception = outage(settings, _cause(error, settings))
            except TimeoutError:
                failure = TimedOut("The server did not reply in time (--timeout).")
            else:
                status = (status < 300 and _status_within(reply)) or status
                if status < 300:
                    self._pacer.succeeded()
                    return reply
                refusal = Refused(status, _detail(reply, settings))
                if status == 429 or (status in UNAVAILABLE and pause is not None):
                    if b"insufficient_quota" in reply:  # No wait would mend that.
                        pause = math.inf
                    pause, refusals = max(pause or 0, _backoff(refusals)), refusals + 1
                    self._wait_out(settings, refusal, pause, waited := waited + pause)
                    continue
                if status in UNAVAILABLE:
                    failure = outage(settings, str(refusal))
                elif status >= 500:
                    failure = ServerFault(str(refusal))
                else:
                    raise refusal
            if failures == settings.retries:
                raise failure
            await asyncio.sleep(_backoff(failures))
            failures += 1

    def _wait_out(self, settings: Settings, refusal: Refused, pause: float, waited: float) -> None:
        """A busy server is well, so a wait for it counts against the time-out, not the retries."""
        server = f"The server at {settings.base_url} is limiting requests"
        if not settings.retries or waited > settings.timeout:
            raise (Outage if pause < math.inf else EndpointError)(
                f"{server}: {refusal.detail}\nCheck your quota, or try again later. "
                "A higher --timeout waits for longer."
            )
        if self._pacer.hold_back(pause):
            logging.getLogger("ttsp").warning(f"{server}. Waiting {math.ceil(pause)} s.")

    async def _attempt(
        self, settings: Settings, path: str, body: object
    ) -> tuple[int, bytes, float | None]:
        headers = {"content-type": "application/json"}
        if settings.api_key:
            headers["authorization"] = f"Bearer {settings.api_key.get_secret_value()}"
        seconds = min(settings.timeout, LOOKUP_SECONDS) if body is None else settings.timeout
        async with (
            self._pacer.slot(settings.max_in_flight),
            asyncio.timeout(seconds),
            self._session.request(
                "GET" if body is None else "POST",
                f"{settings.base_url}{path}",
                data=None if body is None else io.BytesIO(msgspec.json.encode(body)),
                headers=headers,
                allow_redirects=False,
            ) as response,
        ):
            return response.status, await response.read(), asked_pause(response.headers)


def _status_within(reply: bytes) -> int | None:
    """OpenRouter has sent 200 by the time that its provider fails."""
    if not re.match(rb'\s*\{\s*"error"', reply):
        return None
    with suppress(ValueError, TypeError, KeyError):
        code = int(msgspec.json.decode(reply)["error"]["code"])
        return code if 400 <= code < 600 else None
    return None


def _backoff(attempt: int) -> float:
    pause: float = min(FIRST_PAUSE_SECONDS * 2 ** min(attempt, 20), LONGEST_PAUSE_SECONDS)
    return pause * random.uniform(0.75, 1)


def outage(settings: Settings, cause: str) -> EndpointError:
    proxy = through_proxy(settings.base_url or "")
    return Outage(
        f"The server at {settings.base_url} is not answering{proxy}: {cause.rstrip('.')}.\n"
        f"Start it (`ttsp serve`), or correct --base-url{' or no_proxy' if proxy else ''}."
    )


def _cause(error: aiohttp.ClientError, settings: Settings) -> str:
    """A proxy's errors quote its URL, password and all."""
    return re.sub(r"://[^/@\s]*@", "://", _detail(str(error).encode(), settings))


def _detail(reply: bytes, settings: Settings) -> str:
    """The server's own words. Some servers echo the key, or the whole request."""
    text = reply.decode(errors="replace")
    with suppress(ValueError, AttributeError, IndexError):
        parsed: Any = msgspec.json.decode(reply)
        parsed = parsed[0] if isinstance(parsed, list) else parsed  # As Gemini wraps it.
        error = parsed.get("error", parsed)
        text = str(error.get("message", error) if isinstance(error, dict) else error)
        if (field := error.get("param")) and str(field) not in text:
            text += f" ({field})"
        if providers_words := (error.get("metadata") or {}).get("raw"):  # As OpenRouter has them.
            text += f": {providers_words}"
    if settings.api_key:
        text = text.replace(settings.api_key.get_secret_value(), "[key]")
    return " ".join(text[:400].split())
