"""Byte ranges of a catalogue's assets, with the tokens that Planetary Computer hands to anyone."""

from __future__ import annotations

import re
import threading
import time
from datetime import datetime, timezone
from urllib.parse import urlsplit

from .web import Answer, Network, WebError, fetch, fetch_json, host_of, is_local

_BLOB = re.compile(r"https?://([a-z\d]+)\.blob\.core\.windows\.net/([a-z\d-]+)/")
_API, _TOKENS = "/api/stac/v1", "/api/sas/v1/token"
_RENEW_SECONDS, _USUAL_LIFE = 60, 600
_REFUSED = (401, 403)


class Access:
    """Shared by the threads of one download."""

    def __init__(self, catalogue: str, network: Network) -> None:
        parts = urlsplit(catalogue)
        is_signing = parts.path.rstrip("/") == _API
        self._service = f"{parts.scheme}://{parts.netloc}{_TOKENS}" * is_signing
        self._is_local, self._network = is_local(host_of(catalogue)), network
        self._tokens: dict[str, tuple[str, float]] = {}
        self._lock = threading.Lock()
        self.bytes_read = 0

    def read(self, url: str, start: int, end: int) -> Answer:
        if is_local(host_of(url)) and not self._is_local:
            raise WebError(url, "lies in the local network, where no public asset does", 400)
        wanted, token = {"Range": f"bytes={start}-{end - 1}"}, self._token(url)
        try:
            answer = fetch(url, self._network, None, wanted, token)
        except WebError as error:
            if not token or error.status not in _REFUSED:
                raise
            answer = fetch(url, self._network, None, wanted, self._token(url, token))
        with self._lock:
            self.bytes_read += len(answer.body)
        return answer

    def _token(self, url: str, refused: str = "") -> str:
        """That of the asset's own account and container; empty if it needs none."""
        blob = _BLOB.match(url)
        is_as_safe = url.startswith("https:") or self._service.startswith("http:")
        if not (self._service and blob and is_as_safe) or "sig=" in urlsplit(url).query:
            return ""
        route = f"{self._service}/{blob[1]}/{blob[2]}"
        with self._lock:
            token, expiry = self._tokens.get(route, ("", 0.0))
            if token == refused or time.time() > expiry - _RENEW_SECONDS:
                answer = fetch_json(route, self._network)
                token = answer.get("token", "")
                if not (isinstance(token, str) and token):
                    raise WebError(route, "gave no token", 200)
                self._tokens[route] = token, _expiry(answer.get("msft:expiry"))
        return token


def _expiry(text: object) -> float:
    try:
        return datetime.fromisoformat(str(text)[:19]).replace(tzinfo=timezone.utc).timestamp()
    except ValueError:
        return time.time() + _USUAL_LIFE
