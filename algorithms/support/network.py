"""QGIS's own network settings, for the core."""

from __future__ import annotations

from urllib.parse import quote

from qgis.core import QgsApplication, QgsAuthMethodConfig, QgsSettings

from ...core.errors import InputError
from ...core.inputs.stac.web import Network


def network(timeout: float) -> Network:
    settings = QgsSettings()
    settings.beginGroup("proxy")
    kind, host = (settings.value(key, "", str) for key in ("proxyType", "proxyHost"))
    if not settings.value("proxyEnabled", False, bool) or kind == "DefaultProxy" or not host:
        return Network(timeout=timeout)
    if kind in ("Socks5Proxy", "FtpCachingProxy"):
        raise InputError(
            f"QGIS is set to use a {kind} at {host}, but downloads need an HTTP proxy or none. "
            "Change it under Settings > Options > Network."
        )
    login = [settings.value(key, "", str) for key in ("proxyUser", "proxyPassword")]
    if stored := settings.value("authcfg", "", str):
        config = QgsAuthMethodConfig()
        QgsApplication.authManager().loadAuthenticationConfig(stored, config, True)
        login = [config.config(key) for key in ("username", "password")]
    user = ":".join(quote(word, "") for word in login) + "@" if login[0] else ""
    port = settings.value("proxyPort", "", str)
    direct: list[str] = []
    for key in ("noProxyUrls", "proxyExcludedUrls"):
        listed = settings.value(key) or []
        direct += listed.split("|") if isinstance(listed, str) else listed
    address = f"http://{user}{host.rpartition('//')[2]}{':' * bool(port)}{port}"
    return Network(address, tuple(filter(None, direct)), timeout)
