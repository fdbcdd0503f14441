"""What carries one request and its answer. Plain Python has one kind, and QGIS another."""

from __future__ import annotations

import time
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Protocol

from ...errors import InputError
from .addresses import shown

MAX_ANSWER_BYTES = 64 * 2**20
# An answer that trickles in more slowly than this has stalled.
_LEAST_BYTES_PER_SECOND = 20_000


class WebError(InputError):
    """A request for `url` failed. `status` is the server's; 0 if none answered."""

    def __init__(self, url: str, cause: str, status: int = 0, remedy: str = "") -> None:
        self.url = shown(url)
        self.status = status
        self.remedy = remedy
        message = f"{self.url} {cause}"
        if remedy:
            message += f": {remedy}"
        super().__init__(message)


class PassingError(WebError):
    """A transient fault, worth another try. `wait` is the server's Retry-After, in seconds."""

    wait = 0.0


@dataclass(frozen=True, repr=False)
class HttpRequest:
    """A POST if it has a body, and otherwise a GET."""

    url: str
    headers: Mapping[str, str]
    body: bytes | None = None


@dataclass(frozen=True)
class Answer:
    """A server's response. The names of its headers are in title case, as in Content-Range."""

    status: int
    headers: Mapping[str, str]
    body: bytes


class Transport(Protocol):
    """Carries one request at a time, and keeps its connections open for the next.

    It follows no redirect, retries nothing and stores nothing, so that `Web` decides alike for all.
    """

    def send(self, request: HttpRequest) -> Future[Answer]:
        """Returns at once. Any status is an answer; having none is a `WebError`."""

    def close(self) -> None:
        """Also gives up a request that is under way."""


class Arriving:
    """An answer's body, which may be neither too large nor too slow."""

    def __init__(self, url: str, timeout: float) -> None:
        self._url = url
        self._timeout = timeout
        self._first_arrival = self._last_arrival = time.monotonic()
        self.body = bytearray()

    def add(self, piece: bytes) -> None:
        """An empty piece only checks the time."""
        now = time.monotonic()
        if piece:
            if not self.body:
                self._first_arrival = now
            self._last_arrival = now
            self.body += piece
        if len(self.body) > MAX_ANSWER_BYTES:
            raise WebError(self._url, f"sent over {MAX_ANSWER_BYTES >> 20} MB at once", status=200)
        is_silent = now - self._last_arrival > self._timeout
        seconds_allowed = self._timeout + len(self.body) / _LEAST_BYTES_PER_SECOND
        is_too_slow = now - self._first_arrival > seconds_allowed
        if is_silent or is_too_slow:
            raise unreachable(self._url, "timed out")


def is_offline(error: InputError) -> bool:
    """Whether no server answered."""
    return isinstance(error, WebError) and not error.status


def unreachable(url: str, cause: object) -> PassingError:
    return PassingError(url, f"cannot be reached ({cause})")


def untrusted(url: str, remedy: str) -> WebError:
    return WebError(url, "has a certificate that is not trusted", remedy=remedy)


def proxy_refusal(url: str) -> WebError:
    """It is not tried again, since wrong logins can lock an account."""
    remedy = "correct the proxy's user and password"
    return WebError(url, "cannot be reached, as the proxy refuses the login", remedy=remedy)
