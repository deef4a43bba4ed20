"""Where the workers are, and a connection pool for each."""

import ipaddress
import math
import os
import re
import ssl
from collections.abc import Sequence
from dataclasses import dataclass, field

import httpx

from fundwarden.model.text import one_line

Urls = str | Sequence[str]
Authority = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Workers:
    urls: tuple[httpx.URL, ...]
    token: str | None = field(repr=False)
    timeout: float
    tls: ssl.SSLContext = field(repr=False)

    def pools(self) -> list[httpx.AsyncClient]:
        headers = {"Content-Type": "application/json", "Accept-Encoding": "identity"}
        headers |= {"Authorization": f"Bearer {self.token}"} if self.token else {}
        try:
            return [
                httpx.AsyncClient(
                    base_url=url,
                    headers=headers,
                    verify=self.tls,
                    # httpx times each read alone, so the caller bounds the whole request.
                    timeout=None,
                    follow_redirects=False,
                    trust_env=not _is_loopback(url.host),
                )
                for url in self.urls
            ]
        except (ImportError, ValueError, httpx.InvalidURL):
            raise ValueError("the proxy variables must name an HTTP proxy") from None

    def safe(self, text: str) -> str:
        """Another server's words, with no token or control character."""
        text = text.replace(self.token, "***") if self.token else text
        return one_line(text[:2000])

    def __str__(self) -> str:
        return self.safe(", ".join(map(str, self.urls)))


def workers_at(urls: Urls, token: str | None, timeout: float, ca: Authority) -> Workers:
    """Raises ValueError. No message repeats a value, since it could be a misplaced token."""
    parsed = tuple(map(_url, urls.split(",") if isinstance(urls, str) else urls))
    if not parsed:
        raise ValueError("url: at least one is needed")
    token = token and token.strip()
    if token is not None and not re.fullmatch(r"[!-~]{1,4096}", token):
        raise ValueError("token: must be one word of ASCII, as `fundwarden token add` prints it")
    if not 0 < timeout < math.inf:
        raise ValueError("timeout: must be a number of seconds above 0")
    if ca is not None and any(url.scheme != "https" for url in parsed):
        raise ValueError("ca: is given, so every URL must start with https://")
    return Workers(parsed, token, float(timeout), _tls(parsed, ca))


def _url(text: str) -> httpx.URL:
    problem = ValueError("url: must be http://HOST:PORT or https://..., with no user or query")
    try:
        url = httpx.URL(text.strip())
        is_whole = url.scheme in ("http", "https") and url.host and 0 < (url.port or 1) < 65536
    except (httpx.InvalidURL, ValueError):
        raise problem from None
    if not is_whole or url.userinfo or url.query or url.fragment:
        raise problem
    return url


def _tls(urls: Sequence[httpx.URL], ca: Authority) -> ssl.SSLContext:
    if all(url.scheme == "http" for url in urls):
        # It trusts nobody, and saves reading the system's certificates.
        return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        # The empty name would quietly mean the system's authorities.
        return ssl.create_default_context(cafile=None if ca is None else os.fspath(ca) or ".")
    except ssl.SSLError:
        raise ValueError("ca: the file holds no PEM certificate") from None
    except OSError as error:
        raise ValueError(f"ca: the file cannot be read: {error.strerror}") from None


def _is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback
