"""Requests outside QGIS, by the standard library. urllib's own opener closes every connection."""

from __future__ import annotations

import ssl
import threading
import traceback
from base64 import b64encode
from concurrent.futures import Future
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from urllib.parse import SplitResult, unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

from .addresses import host_of, is_local
from .transport import (
    Answer,
    Arriving,
    HttpRequest,
    PassingError,
    WebError,
    proxy_refusal,
    unreachable,
    untrusted,
)

_PIECE_BYTES = 2**16
_TRUST = "if your company inspects connections, name its authority's file in SSL_CERT_FILE"


class PythonTransport:
    """A `Transport` by `http.client`. The arguments are those of `Network`."""

    def __init__(self, proxy: str, direct: tuple[str, ...], timeout: float) -> None:
        self._proxy = proxy
        self._direct = direct
        self._timeout = timeout
        self._idle: dict[tuple[object, ...], HTTPConnection] = {}
        self._is_closed = False
        self._lock = threading.Lock()

    def send(self, request: HttpRequest) -> Future[Answer]:
        """A blocked socket cannot be interrupted, so it has a thread that can be left behind."""
        outcome: Future[Answer] = Future()

        def run() -> None:
            try:
                outcome.set_result(self._answer(request))
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        return outcome

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for connection in self._idle.values():
                connection.close()
            self._idle.clear()

    def _answer(self, request: HttpRequest) -> Answer:
        """The exchange's answer, with its faults turned into errors for users."""
        url = request.url
        try:
            return self._exchange(request)
        except ssl.SSLCertVerificationError:
            raise untrusted(url, _TRUST) from None
        except OSError as error:
            if "Tunnel connection failed: 407" in str(error):
                raise proxy_refusal(url) from None
            raise unreachable(url, error.strerror or error) from None
        except HTTPException as error:  # its text may quote the address, secret and all
            raise PassingError(url, f"broke off ({type(error).__name__})") from None
        except ValueError:
            cause = "is not a valid address, or its proxy's is not"
            raise WebError(url, cause, status=400) from None

    def _exchange(self, request: HttpRequest) -> Answer:
        parts = urlsplit(request.url)
        proxy = self._proxy_for(request.url)
        route = parts.scheme, parts.netloc, proxy
        with self._lock:
            connection = self._idle.pop(route, None) or self._new_connection(parts, proxy)
        try:
            with _ask_reconnecting(connection, request, proxy) as response:
                answer = self._read(response, request.url)
        except Exception as error:
            connection.close()
            # Older Pythons do not close a proxy's refusal of a tunnel. It would hold the socket
            # open for as long as the error's frames hold it.
            traceback.clear_frames(error.__traceback__)
            raise
        with self._lock:
            self._idle[route] = connection
        if self._is_closed:
            self.close()
        return answer

    def _read(self, response: HTTPResponse, url: str) -> Answer:
        arriving = Arriving(url, self._timeout)
        while not self._is_closed:
            piece = response.read1(_PIECE_BYTES)
            if not piece:
                break
            arriving.add(piece)
        if response.length:  # the bytes that are still to come
            raise PassingError(url, "broke off")
        headers = {name.title(): value for name, value in response.getheaders()}
        return Answer(response.status, headers, bytes(arriving.body))

    def _proxy_for(self, url: str) -> SplitResult | None:
        if url.startswith(self._direct):
            return None
        proxy = self._proxy or _system_proxy(url)
        if not proxy:
            return None
        return urlsplit(proxy if "://" in proxy else f"http://{proxy}")

    def _new_connection(self, parts: SplitResult, proxy: SplitResult | None) -> HTTPConnection:
        kind = HTTPSConnection if parts.scheme == "https" else HTTPConnection
        if proxy is None:
            return kind(parts.netloc, timeout=self._timeout)
        if proxy.scheme not in ("http", "https"):
            remedy = "give an HTTP proxy, or none"
            raise WebError(parts.geturl(), "cannot be reached", remedy=remedy)
        without_login = proxy.netloc.rpartition("@")[2]
        connection = kind(without_login, timeout=self._timeout)
        if parts.scheme == "https":
            connection.set_tunnel(parts.netloc, headers=_login(proxy))
        return connection


def _system_proxy(url: str) -> str:
    """Empty if the system has none for this address."""
    parts = urlsplit(url)
    if is_local(host_of(url)) or proxy_bypass(parts.netloc):
        return ""
    return getproxies().get(parts.scheme, "")


def _ask_reconnecting(
    connection: HTTPConnection, request: HttpRequest, proxy: SplitResult | None
) -> HTTPResponse:
    """Asks once more if the server had dropped the connection while it lay idle."""
    was_open = connection.sock is not None
    try:
        return _ask(connection, request, proxy)
    except (ConnectionError, ssl.SSLEOFError):
        if not was_open:
            raise
        connection.close()
        return _ask(connection, request, proxy)


def _ask(
    connection: HTTPConnection, request: HttpRequest, proxy: SplitResult | None
) -> HTTPResponse:
    parts = urlsplit(request.url)
    headers = dict(request.headers)
    target = parts.path or "/"
    if parts.query:
        target += f"?{parts.query}"
    if proxy and parts.scheme == "http":  # https goes through a tunnel, as if there were no proxy
        target = f"http://{parts.netloc}{target}"
        headers.update(_login(proxy))
    method = "GET" if request.body is None else "POST"
    connection.request(method, target, request.body, headers)
    return connection.getresponse()


def _login(proxy: SplitResult) -> dict[str, str]:
    if not proxy.username:
        return {}
    login = unquote(f"{proxy.username}:{proxy.password or ''}")
    return {"Proxy-Authorization": f"Basic {b64encode(login.encode()).decode()}"}
