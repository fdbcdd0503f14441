"""What may be done with a web address, and how much of it may be shown."""

from __future__ import annotations

import ipaddress
import socket
from contextlib import suppress
from urllib.parse import quote, urljoin, urlsplit

_LONGEST_SHOWN = 300


def shown(url: str) -> str:
    """An address without its query or password, either of which may be a secret."""
    with suppress(ValueError):
        parts = urlsplit(url)
        host = parts.netloc.rpartition("@")[2]
        address = f"{parts.scheme}://{host}{parts.path}"
        return "".join(filter(str.isprintable, address))[:_LONGEST_SHOWN]
    return "an invalid address"


def host_of(url: str) -> str:
    """The host of a plain http(s) address; empty for anything else."""
    with suppress(ValueError):
        parts = urlsplit(url)
        # Qt would read another host than Python does out of these signs.
        is_plain = not any(sign in parts.netloc for sign in "@%\\")
        if parts.scheme in ("http", "https") and parts.port != 0 and is_plain:
            return parts.hostname or ""
    return ""


def is_local(host: str) -> bool:
    """Whether it is written as an address of this computer or of its own network."""
    host = host.rstrip(".")
    with suppress(OSError, ValueError):
        host = socket.inet_ntoa(socket.inet_aton(host))  # 127.1 is an address too
    with suppress(ValueError):
        return not ipaddress.ip_address(host).is_global
    return host == "localhost" or host.endswith(".localhost")


def joined(base: str, href: object) -> str:
    """The address that a link on the page `base` stands for; empty if there is none."""
    with suppress(ValueError):
        if isinstance(href, str):
            return quote(urljoin(base, href), safe="%/:?&=@#+,;~[]!$'()*")
    return ""
