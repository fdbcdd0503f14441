"""The one way onto the network: http(s) only, with guarded redirects, retries and cancelling."""

from __future__ import annotations

import json
import os
import threading
import time
from collections.abc import Mapping
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import dataclass, field, replace
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

from ... import VERSION
from ...raster.tiles import checkpoint
from .addresses import host_of, is_local, joined, shown
from .python_transport import PythonTransport
from .transport import Answer, HttpRequest, PassingError, Transport, WebError, proxy_refusal

#: Seconds before each further try.
WAITS = (1.0, 2.0, 4.0)
_LONGEST_WAIT = 30.0
_POLL_SECONDS = 0.1
_RETRIED_STATUSES = (408, 429, 500, 502, 503, 504)
_REDIRECT_STATUSES = (301, 302, 303, 307, 308)
_MOST_REDIRECTS = 10
# Ranges count a file's own bytes, so nothing may be compressed on the way.
_USUAL_HEADERS = {"User-Agent": f"TempoFuse/{VERSION}", "Accept-Encoding": "identity"}


@dataclass(frozen=True)
class Network:
    """How to reach the internet.

    Parameters
    ----------
    proxy
        Such as `http://host:8080`, with any login and an @ before the host. Empty: the system's.
    direct
        The beginnings of the addresses that do not go through `proxy`.
    timeout
        Seconds that a server may stay silent.
    """

    proxy: str = field(default="", repr=False)
    direct: tuple[str, ...] = ()
    timeout: float = 30.0

    def transport(self) -> Transport:
        return PythonTransport(self.proxy, tuple(self.direct), self.timeout)

    def earthdata_token(self) -> str:
        """Asked for only if a scene needs it. Empty if there is none."""
        return os.environ.get("EARTHDATA_TOKEN", "")


DEFAULT_NETWORK = Network()


class Web:
    """A download's connections, which its threads share for the length of a `with` block."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._idle: list[Transport] = []
        self._opened: list[Transport] = []
        self._lock = threading.Lock()

    def __enter__(self) -> Web:
        return self

    def __exit__(self, *details: object) -> None:
        for transport in self._opened:
            transport.close()

    def fetch(
        self,
        url: str,
        body: object = None,
        headers: Mapping[str, str] | None = None,
        signature: str = "",
    ) -> Answer:
        """The answer to a GET, or to a POST of `body` as JSON. Transient faults are retried.

        Only the URL's own host sees the query `signature`, and no redirect gets an Authorization.
        """
        request = _request(url, body, headers or {}, signature)
        for pause in WAITS:
            try:
                return self._follow_redirects(request, signature)
            except PassingError as fault:
                seconds = min(max(pause, fault.wait), _LONGEST_WAIT)
            deadline = time.monotonic() + seconds
            while time.monotonic() < deadline:
                checkpoint()
                time.sleep(min(_POLL_SECONDS, pause))
        return self._follow_redirects(request, signature)

    def fetch_json(
        self, url: str, body: object = None, headers: Mapping[str, str] | None = None
    ) -> dict[str, Any]:
        answer = self.fetch(url, body, headers)
        with suppress(ValueError, RecursionError):
            parsed = json.loads(answer.body)
            if isinstance(parsed, dict):
                return parsed
        raise WebError(url, "did not answer in JSON", answer.status)

    def _follow_redirects(self, request: HttpRequest, signature: str) -> Answer:
        first_url = request.url
        for _ in range(_MOST_REDIRECTS):
            answer = self._send(request)
            if answer.status not in _REDIRECT_STATUSES:
                _raise_for_status(answer, request.url)
                return answer
            request = redirected(request, answer.headers.get("Location"), signature)
        raise WebError(first_url, "leads from one redirect to the next", status=400)

    def _send(self, request: HttpRequest) -> Answer:
        checkpoint()
        with self._lock:
            if self._idle:
                transport = self._idle.pop()
            else:
                transport = self.network.transport()
                self._opened.append(transport)
        outcome = transport.send(request)
        while not wait([outcome], _POLL_SECONDS).done:
            checkpoint()
        with self._lock:
            self._idle.append(transport)
        return outcome.result()


def redirected(request: HttpRequest, location: str | None, signature: str) -> HttpRequest:
    """The request that a redirect asks for, without the secrets of the one before."""
    target = joined(request.url, location)
    if not host_of(target):
        cause = "leads to no http or https address, which is refused"
        raise WebError(request.url, cause, status=400)
    if is_local(host_of(target)) and not is_local(host_of(request.url)):
        raise WebError(request.url, f"leads to {shown(target)}, which is refused", status=400)
    old, new = urlsplit(request.url), urlsplit(target)
    if new.path.endswith("/oauth/authorize"):
        raise WebError(request.url, "asks for a login", HTTPStatus.UNAUTHORIZED)
    is_same_origin = (old.scheme, old.netloc) == (new.scheme, new.netloc)
    if signature and not is_same_origin:
        secrets = signature.split("&")
        others = [term for term in new.query.split("&") if term not in secrets]
        target = new._replace(query="&".join(others)).geturl()
    headers = {name: text for name, text in request.headers.items() if name != "Authorization"}
    return replace(request, url=target, headers=headers)


def _request(url: str, body: object, headers: Mapping[str, str], signature: str) -> HttpRequest:
    if not host_of(url):
        raise WebError(url, "is not an http or https address", status=400)
    headers = _USUAL_HEADERS | {name.title(): text for name, text in headers.items()}
    if not all(text.isascii() and text.isprintable() for text in (*headers, *headers.values())):
        raise WebError(url, "asks for a header that cannot be sent", status=400)
    if signature:
        separator = "&" if "?" in url else "?"
        url += separator + signature
    if body is None:
        return HttpRequest(url, headers)
    headers["Content-Type"] = "application/json"
    return HttpRequest(url, headers, json.dumps(body).encode())


def _raise_for_status(answer: Answer, url: str) -> None:
    if answer.status < HTTPStatus.MULTIPLE_CHOICES:
        return
    if answer.status == HTTPStatus.PROXY_AUTHENTICATION_REQUIRED:
        raise proxy_refusal(url)
    cause = f"answered with HTTP error {answer.status}"
    if answer.status not in _RETRIED_STATUSES:
        raise WebError(url, cause, answer.status)
    fault = PassingError(url, cause, answer.status)
    retry_after = answer.headers.get("Retry-After", "")
    if retry_after.isdecimal():
        fault.wait = float(retry_after)
    raise fault
