"""NASA's Earthdata token: which hosts may see it, and what users are told when it fails."""

from __future__ import annotations

import json
import re
from base64 import urlsafe_b64decode
from contextlib import suppress
from datetime import datetime, timezone
from urllib.parse import urlsplit

from ...errors import InputError
from .addresses import host_of

_DOMAINS = ("earthdata.nasa.gov", "earthdatacloud.nasa.gov")
_HOW_TO_GET_ONE = (
    "Sign in at https://urs.earthdata.nasa.gov (an account is free), choose Generate Token, and "
    "store the token in QGIS as the password of an authentication configuration named Earthdata, "
    "or put it in the environment variable EARTHDATA_TOKEN."
)


class LoginError(InputError):
    """It stops a run, since every other scene would fail alike."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}. {_HOW_TO_GET_ONE}")


def takes_token(url: str) -> bool:
    """Whether it is one of Earthdata's own, and not in a store that is open to all."""
    host = host_of(url)
    if not any(host == domain or host.endswith(f".{domain}") for domain in _DOMAINS):
        return False
    parts = urlsplit(url)
    return parts.scheme == "https" and "-public/" not in parts.path


def authorization(given: str) -> str:
    """The Authorization header for a token as a user pasted it. No message quotes it."""
    unquoted = given.strip().strip("\"'")
    token = re.sub(r"(?i)^bearer\s+", "", unquoted)
    if not token:
        raise LoginError("These scenes need a NASA Earthdata token, and none is given")
    if not re.fullmatch(r"[\w.~+/=-]+", token, re.ASCII):
        raise LoginError("The Earthdata token has spaces or other signs that no token has")
    expiry = _expiry(token)
    if expiry and expiry < datetime.now(timezone.utc):
        raise LoginError(f"The Earthdata token expired on {expiry:%Y-%m-%d}")
    return f"Bearer {token}"


def refusal(url: str) -> LoginError:
    return LoginError(
        f"{host_of(url)} refuses the Earthdata token: it has expired or is incomplete, or the "
        "account has yet to accept the product's terms"
    )


def _expiry(token: str) -> datetime | None:
    """Earthdata's tokens are JSON web tokens, whose middle part states it."""
    with suppress(ValueError, LookupError, TypeError, OverflowError, OSError):
        payload = token.split(".")[1]
        claims = json.loads(urlsafe_b64decode(payload + "=="))
        return datetime.fromtimestamp(claims["exp"], timezone.utc)
    return None
