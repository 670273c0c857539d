"""HTTP to one endpoint: the limit on requests in flight, time-outs and bounded retries.

It uses aiohttp, because httpx spends as long reading a reply with logprobs as decoding it takes.
"""

import asyncio
import io
import ipaddress
import random
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any
from urllib.parse import urlsplit
from urllib.request import getproxies_environment, proxy_bypass

import aiohttp
import msgspec

from ...method.errors import EndpointError
from ...method.settings import Settings
from .faults import Refused, RequestFailed
from .loop import close_at_exit

CONNECT_SECONDS = 10
LOOKUP_SECONDS = 30
IDLE_SECONDS = 4  # vLLM closes an idle connection after five.
FIRST_PAUSE_SECONDS = 0.5
LONGEST_PAUSE_SECONDS = 15
UNAVAILABLE = (408, 429, 502, 503, 504)


class ServerFault(RequestFailed):
    """A 500 or a time-out on every try: either this request's fault, or the server's."""


class TimedOut(ServerFault):
    """No reply in time."""


class Transport:
    """Make and use it on the shared loop only."""

    def __init__(self, base_url: str) -> None:
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=IDLE_SECONDS),
            timeout=aiohttp.ClientTimeout(total=None, sock_connect=CONNECT_SECONDS),
            proxy=proxy_for(base_url),
            read_bufsize=1 << 22,
        )
        close_at_exit(self._session.close)
        self._in_flight = 0
        self._vacancy = asyncio.Event()

    async def send(self, settings: Settings, path: str, body: object = None) -> bytes:
        """GET `path`, or POST `body` to it, and return the reply's bytes."""
        for attempt in range(settings.retries + 1):
            if attempt:
                pause = min(FIRST_PAUSE_SECONDS * 2 ** (attempt - 1), LONGEST_PAUSE_SECONDS)
                await asyncio.sleep(pause * random.uniform(0.75, 1))
            try:
                status, reply = await self._attempt(settings, path, body)
            except aiohttp.ClientError as error:
                failure: Exception = outage(settings, _detail(str(error).encode(), settings))
            except TimeoutError:
                failure = TimedOut("The server did not reply in time (--timeout).")
            else:
                if status < 300:
                    return reply
                refusal = Refused(status, _detail(reply, settings))
                if status in UNAVAILABLE:
                    failure = outage(settings, str(refusal))
                elif status >= 500:
                    failure = ServerFault(str(refusal))
                else:
                    raise refusal
        raise failure

    async def _attempt(self, settings: Settings, path: str, body: object) -> tuple[int, bytes]:
        headers = {"content-type": "application/json"}
        if settings.api_key:
            headers["authorization"] = f"Bearer {settings.api_key.get_secret_value()}"
        seconds = min(settings.timeout, LOOKUP_SECONDS) if body is None else settings.timeout
        async with (
            self._slot(settings.max_in_flight),
            asyncio.timeout(seconds),
            self._session.request(
                "GET" if body is None else "POST",
                f"{settings.base_url}{path}",
                data=None if body is None else io.BytesIO(msgspec.json.encode(body)),
                headers=headers,
                allow_redirects=False,
            ) as response,
        ):
            return response.status, await response.read()

    @asynccontextmanager
    async def _slot(self, limit: int) -> AsyncIterator[None]:
        # No semaphore: callers share one count, and each brings its own limit.
        while self._in_flight >= limit:
            self._vacancy.clear()
            await self._vacancy.wait()
        self._in_flight += 1
        try:
            yield
        finally:
            self._in_flight -= 1
            self._vacancy.set()


def proxy_for(base_url: str) -> str | None:
    """The environment's proxy. It could not reach this machine's loopback, so that goes direct."""
    parts = urlsplit(base_url)
    host, proxy = parts.hostname or "", getproxies_environment().get(parts.scheme)
    with suppress(ValueError):
        if ipaddress.ip_address(host).is_loopback:
            return None
    if not proxy or host == "localhost" or proxy_bypass(parts.netloc):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def outage(settings: Settings, cause: str) -> EndpointError:
    return EndpointError(
        f"The server at {settings.base_url} is not answering: {cause.rstrip('.')}.\n"
        "Start it (`ttsp serve`), or correct --base-url."
    )


def _detail(reply: bytes, settings: Settings) -> str:
    """The server's own words. Some servers echo the key, or the whole request."""
    text = reply.decode(errors="replace")
    with suppress(ValueError, AttributeError):
        parsed: Any = msgspec.json.decode(reply)
        error = parsed.get("error", parsed)
        text = str(error.get("message", error) if isinstance(error, dict) else error)
    if settings.api_key:
        text = text.replace(settings.api_key.get_secret_value(), "[key]")
    return " ".join(text[:400].split())
