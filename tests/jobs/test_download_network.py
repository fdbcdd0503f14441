"""Connections, proxies, certificates and the guards, in plain Python and through QGIS alike."""

# ruff: noqa: F811

import re
import threading
from base64 import b64decode, b64encode
from pathlib import Path

import pytest
from network_support import InQgis, company, download, secure, way  # noqa: F401
from stac_support import ALWAYS, AREA, EXTENT, Server, three  # noqa: F401

from tempofuse.core.errors import InputError
from tempofuse.core.inputs.stac import access, addresses, transport
from tempofuse.core.inputs.stac.transport import HttpRequest, WebError
from tempofuse.core.inputs.stac.web import Network, Web, redirected
from tempofuse.core.jobs.download_scenes import DownloadSettings, download_scenes

LOGIN = f"Basic {b64encode(b'me:p@ss').decode()}"


def move_assets(items, old, new):
    for item in items:
        for asset in item["assets"].values():
            asset["href"] = asset["href"].replace(old, new)


def test_connections_are_kept_open(server, three, download):
    assert len(download(connections=1).layers) == 3
    assert (server.connections, len(server.requests)) == (1, 10)


def test_a_connection_that_the_server_dropped_costs_no_try(server, three, download, monkeypatch):
    def dropping(request):
        status, headers, body = server._usual(request)
        return (status, {**headers, "Content-Length": len(body)}, body) if status == 206 else None

    monkeypatch.setattr("tempofuse.core.inputs.stac.web.WAITS", ())
    server.script = dropping
    found = download(connections=1)
    assert (len(found.layers), found.skipped) == (3, [])


def test_a_companys_authority_must_be_trusted(server, secure, three, company, download, way):
    move_assets(three, server.url, secure.url)
    secure.items = three
    with pytest.raises(InputError, match=r"certificate that is not trusted: .* its authority"):
        download(catalog_url=secure.url)
    assert secure.requests == []
    way.trust(company.authority)
    assert len(download(catalog_url=secure.url).layers) == 3


def test_a_server_that_asks_for_a_password_is_not_answered(server, download):
    server.script = lambda _: (401, {"WWW-Authenticate": 'Basic realm="a"'}, b"")
    with pytest.raises(InputError, match="HTTP error 401"):
        download()
    assert len(server.requests) == 1


def test_a_download_in_the_background_ends_at_an_untrusted_certificate(
    server, secure, three, provider, qgis_app, tmp_path
):
    from qgis.core import QgsProcessingAlgRunnerTask, QgsProcessingContext, QgsProcessingFeedback
    from qgis.PyQt.QtCore import QEventLoop, QTimer

    move_assets(three, server.url, secure.url)
    given = {"EXTENT": EXTENT, "PERIOD": ALWAYS, "CATALOG_URL": server.url, "OUTPUT": str(tmp_path)}
    context, feedback, loop = QgsProcessingContext(), QgsProcessingFeedback(), QEventLoop()
    task = QgsProcessingAlgRunnerTask(
        provider.algorithm("downloadscenes"), given, context, feedback
    )
    task.executed.connect(loop.quit)
    QTimer.singleShot(60_000, feedback.cancel)
    qgis_app.taskManager().addTask(task)
    loop.exec()
    assert "certificate that is not trusted" in feedback.textLog()


def test_a_failed_handshake_is_not_laid_to_the_certificate(server, download):
    with pytest.raises(InputError, match="cannot be reached"):
        download(catalog_url=server.url.replace("http:", "https:"), timeout=0.3)


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_proxy_with_a_login(server, secure, three, company, download, way, scheme):
    refusal = 407, {"Proxy-Authenticate": 'Basic realm="office"'}, b""
    server.script = lambda request: request.headers["Proxy-Authorization"] != LOGIN and refusal
    url, secure.items = f"{scheme}://127.0.0.1:{secure.port}", three
    move_assets(three, server.url, url)
    way.trust(company.authority)
    way.use_proxy(server, "me", "wrong")
    with pytest.raises(InputError, match="the proxy refuses the login: correct"):
        download(catalog_url=url)
    way.use_proxy(server, "me", "p@ss")
    server.requests.clear()
    assert len(download(catalog_url=url, connections=1).layers) == 3
    assert {one.method for one in server.requests} == (
        {"CONNECT"} if scheme == "https" else {"POST", "GET"}
    )
    assert not any("Proxy-Authorization" in one.headers for one in secure.requests)


def test_a_refused_tunnel_is_closed_though_its_error_is_kept(server):
    server.script = lambda _: (407, {}, b"")
    with pytest.raises(WebError) as kept, Web(Network(proxy=server.url)) as web:
        web.fetch(f"https://127.0.0.1:{server.port}")
    assert server.connection_ended.wait(10)
    assert "the proxy refuses the login" in str(kept.value)


def test_signatures_are_renewed_and_stay_with_their_host(
    server, three, download, log, tmp_path, monkeypatch
):
    """To the client, localhost and 127.0.0.1 are two hosts. The first stands in for the store."""
    store = f"localhost:{server.port}"
    monkeypatch.setattr(access, "_BLOB", re.compile(r"http://(localhost):\d+/(\w+)/"))
    move_assets(three[:2], server.url, f"http://{store}")
    tokens = []

    def script(request):
        if request.path.startswith("/api/sas/v1/token/localhost/item"):
            tokens.append(f"sig=SECRET{len(tokens)}")
            expiry = "2001-01-01T00:00:00Z" if len(tokens) == 2 else "2999-01-01T00:00:00Z"
            return 200, {}, {"token": tokens[-1], "msft:expiry": expiry}
        if request.host == store and (request.query not in tokens[1:] or "1_red" in request.path):
            return 403, {}, request.query.encode()
        if request.host == store and "0_nir" in request.path:
            return 302, {"location": f"{server.url}{request.path}?{request.query}"}, b""
        return None

    server.script = script
    found = download(catalog_url=f"{server.url}/api/stac/v1", connections=1)
    assert [Path(path).stem[-2:] for path in found.layers] == ["01", "03"]
    assert "HTTP error 403" in found.skipped[0]
    assert {request.host for request in server.requests if request.query} == {store}
    assert [r.query[-1] for r in server.requests if "/item0/" in r.path and r.query] == list("0122")
    said = [str(found), *log.warnings, *(str(p.read_bytes()) for p in tmp_path.glob("out/*"))]
    assert not any("SECRET" in text for text in said)


def test_a_public_catalogue_cannot_point_into_the_local_network(
    server, three, download, monkeypatch
):
    for module in ("access", "web"):  # so that 127.0.0.1 stands in for a public host
        monkeypatch.setattr(f"tempofuse.core.inputs.stac.{module}.is_local", "localhost".__eq__)
    inner = Server(server.folder)
    try:
        move_assets(three, server.url, f"http://localhost:{inner.port}")
        with pytest.raises(InputError, match="local network"):
            download()
        server.script = lambda _: (302, {"Location": f"http://localhost:{inner.port}"}, b"")
        with pytest.raises(InputError, match="is refused"):
            download()
    finally:
        inner.close()
    assert inner.connections == 0


@pytest.mark.parametrize(
    "target",
    ["file:///a", "ftp://b.example", "//127.1/", "//0x7f.0.0.1", "//%31%30.0.0.1", "//[::1]", None],
)
def test_where_a_redirect_may_not_lead(target):
    with pytest.raises(WebError, match="is refused"):
        redirected(HttpRequest("https://a.example/", {}), target, "")


def test_an_address_that_two_libraries_would_read_differently_has_no_host():
    assert addresses.host_of("https://a.example/b@c") == "a.example"
    assert addresses.host_of("https://a.example\\.b.example/") == ""
    assert addresses.host_of("https://a.example@b.example/") == ""


def test_a_search_keeps_its_terms_through_a_redirect_and_redirects_end(server, three, download):
    server.script = lambda request: (
        request.path == "/search"
        and (
            301,
            {"Location": "/v2/search?sig=a%2Bb~c*"},
            b"",
        )
    )
    assert len(download(dry_run=True).scenes) == 3
    assert server.requests[1].body == server.requests[0].body
    assert server.requests[1].query == "sig=a%2Bb~c*"
    server.script = lambda _: (307, {"Location": "/search"}, b"")
    with pytest.raises(InputError, match="from one redirect to the next"):
        download()


def test_an_answer_may_not_be_too_large(server, three, download, monkeypatch):
    monkeypatch.setattr(transport, "MAX_ANSWER_BYTES", 2**20)
    server.script = lambda _: (200, {}, bytes(2**21))
    with pytest.raises(InputError, match="sent over 1 MB"):
        download()


def test_nothing_is_cached_compressed_or_kept_as_a_cookie(server, three, download):
    extra = {"Cache-Control": "max-age=9999", "Set-Cookie": "session=1; Path=/"}

    def script(request):
        status, headers, body = server._usual(request)
        return status, {**headers, **extra}, body

    server.script = script
    download(dry_run=True)
    asked = len(server.requests)
    download(dry_run=True)
    assert len(server.requests) == 2 * asked
    sent = {(one.headers["Cookie"], one.headers["Accept-Encoding"]) for one in server.requests}
    assert sent == {(None, "identity")}


def test_addresses_that_bypass_the_proxy(server, three, download, way):
    proxy = Server(server.folder)
    try:
        way.use_proxy(proxy, direct=(f"{server.url}/search",))
        assert len(download().layers) == 3
    finally:
        proxy.close()
    assert (server.files_asked(), len(proxy.files_asked())) == (set(), 9)


def test_plain_python_takes_the_systems_proxy(server, three, tmp_path, monkeypatch):
    monkeypatch.setattr("tempofuse.core.inputs.stac.python_transport.is_local", lambda _: False)
    proxy = Server(server.folder)
    for name, value in {"http_proxy": proxy.url, "no_proxy": "localhost"}.items():
        monkeypatch.setenv(name, value)
    try:
        settings = DownloadSettings(catalog_url=f"http://localhost:{server.port}")
        assert len(download_scenes(AREA, ALWAYS, tmp_path / "out", settings).layers) == 3
    finally:
        proxy.close()
    assert (len(server.requests), len(proxy.files_asked())) == (1, 9)


def test_the_algorithm_gets_through_an_ntlm_proxy(server, three, run, request, tmp_path):
    challenge = b"NTLMSSP\0\2\0\0\0\0\0\0\0\x28\0\0\0\1\2\0\0" + b"12345678" + bytes(16)
    admitted, names = threading.local(), []  # each connection has a thread of its own

    def script(request):
        scheme, _, text = request.headers.get("Proxy-Authorization", "").partition(" ")
        step = b64decode(text)[8] if scheme == "NTLM" else 0
        if step == 3:
            admitted.is_in = True
            names.append("farmer".encode("utf-16-le") in b64decode(text))
        if getattr(admitted, "is_in", False):
            return None
        offer = f"NTLM {b64encode(challenge).decode()}" if step == 1 else "NTLM"
        return 407, {"Proxy-Authenticate": offer}, b""

    server.script = script
    InQgis(request).use_proxy(server, "FARM\\farmer", "p@ss")
    given = {
        "EXTENT": EXTENT,
        "PERIOD": ALWAYS,
        "CATALOG_URL": server.url,
        "OUTPUT": tmp_path / "o",
    }
    assert len(run("downloadscenes", **given)["LAYERS"]) == 3
    assert set(names) == {True}


def test_qgis_own_time_out_neither_ends_a_request_nor_logs_it(server, three, run, tmp_path):
    from qgis.core import QgsNetworkAccessManager

    usual, release = QgsNetworkAccessManager.timeout(), threading.Event()
    server.script = lambda request: bool(request.body) and release.wait(0.3)
    given = {
        "EXTENT": EXTENT,
        "PERIOD": ALWAYS,
        "CATALOG_URL": server.url,
        "OUTPUT": tmp_path / "o",
    }
    QgsNetworkAccessManager.setTimeout(20)
    try:
        assert run("downloadscenes", DRY_RUN=True, **given)["SCENES"] == 3
    finally:
        QgsNetworkAccessManager.setTimeout(usual)
    assert sum(bool(one.body) for one in server.requests) == 1
