"""Which proxy, if any, the environment names for a URL."""

import ipaddress
from contextlib import suppress
from urllib.parse import urlsplit
from urllib.request import getproxies_environment, proxy_bypass


def proxy_for(url: str) -> str | None:
    """A proxy could not reach this machine's loopback, so that goes direct."""
    parts, proxies = urlsplit(url), getproxies_environment()
    host, proxy = parts.hostname or "", proxies.get(parts.scheme)
    if not proxy or host == "localhost" or proxy_bypass(parts.netloc):
        return None
    for excepted in ["127.0.0.0/8", "::1", *proxies.get("no", "").split(",")]:
        with suppress(ValueError):  # Python itself knows no address ranges in `no_proxy`.
            if ipaddress.ip_address(host) in ipaddress.ip_network(excepted.strip(), strict=False):
                return None
    return proxy if "://" in proxy else f"http://{proxy}"


def through_proxy(url: str) -> str:
    """For an error, and without the proxy's password."""
    proxy = proxy_for(url)
    return f" through the proxy {proxy.rpartition('@')[2].rpartition('://')[2]}" if proxy else ""
