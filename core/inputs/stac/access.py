"""Byte ranges of a catalogue's assets, each with the token that its own store asks for."""

from __future__ import annotations

import re
import threading
import time
from collections.abc import Iterable
from datetime import datetime, timezone
from urllib.parse import urlsplit

from . import earthdata
from .addresses import host_of, is_local
from .transport import Answer, WebError
from .web import Web

# An Azure store's account and container.
_BLOB = re.compile(r"https?://([a-z\d]+)\.blob\.core\.windows\.net/([a-z\d-]+)/")
# A catalogue at Planetary Computer's path has its token service beside it.
_CATALOGUE_PATH = "/api/stac/v1"
_SIGNING_PATH = "/api/sas/v1/token"
_RENEWAL_MARGIN_SECONDS = 60
_USUAL_TOKEN_SECONDS = 600
_REFUSED = (401, 403)


class Access:
    """Reads the assets of one download, whose threads share it, and counts the bytes."""

    def __init__(self, catalogue: str, web: Web) -> None:
        self._web = web
        self._is_local = is_local(host_of(catalogue))
        self._token_service = _token_service_of(catalogue)
        self._tokens: dict[str, tuple[str, float]] = {}  # with their expiry, by their address
        self._earthdata_authorization = ""
        self._lock = threading.Lock()
        self.bytes_read = 0

    def log_in(self, urls: Iterable[str]) -> None:
        """Get the Earthdata token, if any of these needs it.

        It may ask a user for a password, so it must not be called on a worker's thread.
        """
        if any(map(earthdata.takes_token, urls)):
            token = self._web.network.earthdata_token()
            self._earthdata_authorization = earthdata.authorization(token)

    def read(self, url: str, start: int, end: int) -> Answer:
        """The answer to a request for the bytes from `start` up to, but without, `end`."""
        if is_local(host_of(url)) and not self._is_local:
            raise WebError(url, "lies in the local network, where no public asset does", status=400)
        headers = {"Range": f"bytes={start}-{end - 1}"}
        if earthdata.takes_token(url):
            answer = self._read_earthdata(url, headers)
        else:
            answer = self._read_signed(url, headers)
        with self._lock:
            self.bytes_read += len(answer.body)
        return answer

    def _read_earthdata(self, url: str, headers: dict[str, str]) -> Answer:
        headers = {**headers, "Authorization": self._earthdata_authorization}
        try:
            return self._web.fetch(url, headers=headers)
        except WebError as error:
            # The store that it redirects to never sees the token, so cannot be refusing it.
            if error.status in _REFUSED and host_of(error.url) == host_of(url):
                raise earthdata.refusal(url) from None
            raise

    def _read_signed(self, url: str, headers: dict[str, str]) -> Answer:
        """Planetary Computer hands its tokens to anyone. Other stores need none."""
        token = self._token(url)
        try:
            return self._web.fetch(url, headers=headers, signature=token)
        except WebError as error:
            if not token or error.status not in _REFUSED:
                raise
            renewed = self._token(url, refused=token)
            return self._web.fetch(url, headers=headers, signature=renewed)

    def _token(self, url: str, refused: str = "") -> str:
        """A valid token for an asset, fetched anew if it was `refused`; empty if it needs none."""
        address = self._token_address(url)
        if not address:
            return ""
        with self._lock:
            token, expiry = self._tokens.get(address, ("", 0.0))
            if token == refused or time.time() > expiry - _RENEWAL_MARGIN_SECONDS:
                answer = self._web.fetch_json(address)
                token = answer.get("token", "")
                if not token or not isinstance(token, str):
                    raise WebError(address, "gave no token", status=200)
                self._tokens[address] = token, _expiry(answer.get("msft:expiry"))
        return token

    def _token_address(self, url: str) -> str:
        """Where to get the token of an asset's own account and container; empty if it gets none."""
        blob = _BLOB.match(url)
        if not self._token_service or not blob:
            return ""
        is_signed = "sig=" in urlsplit(url).query
        would_expose = self._token_service.startswith("https:") and url.startswith("http:")
        if is_signed or would_expose:
            return ""
        account, container = blob.groups()
        return f"{self._token_service}/{account}/{container}"


def _token_service_of(catalogue: str) -> str:
    """Empty if it has none."""
    parts = urlsplit(catalogue)
    if parts.path.rstrip("/") != _CATALOGUE_PATH:
        return ""
    return f"{parts.scheme}://{parts.netloc}{_SIGNING_PATH}"


def _expiry(text: object) -> float:
    """A time in UTC as a timestamp. If it is no time, the end of a token's usual life."""
    to_the_second = str(text)[:19]
    try:
        return datetime.fromisoformat(to_the_second).replace(tzinfo=timezone.utc).timestamp()
    except ValueError:
        return time.time() + _USUAL_TOKEN_SECONDS
