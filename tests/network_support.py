"""Both ways onto the network, set up as their users would, and servers with certificates."""

import shutil
import ssl
import subprocess
from types import SimpleNamespace
from urllib.parse import quote

import pytest
from stac_support import ALWAYS, AREA, Server

from tempofuse.core.inputs.stac.web import Network
from tempofuse.core.jobs.download_scenes import DownloadSettings, download_scenes


class InPython:
    def __init__(self, monkeypatch):
        self._monkeypatch, self._proxy, self._direct = monkeypatch, "", ()

    def use_proxy(self, server, user="", word="", direct=()):
        login = f"{quote(user)}:{quote(word)}@" if user else ""
        self._proxy, self._direct = f"http://{login}127.0.0.1:{server.port}", direct

    def trust(self, authority):
        self._monkeypatch.setenv("SSL_CERT_FILE", str(authority))

    def arguments(self, timeout, progress):
        return {"network": Network(self._proxy, self._direct, timeout), "progress": progress}


class InQgis:
    def __init__(self, request):
        self._core = pytest.importorskip("qgis.core")
        self._store = request.getfixturevalue("qgis_app").authManager()
        self._finally = request.addfinalizer

    def use_proxy(self, server, user="", word="", direct=()):
        settings = self._core.QgsSettings()
        self._finally(lambda: settings.remove("proxy"))
        values = {"Enabled": True, "Type": "HttpProxy", "Host": "127.0.0.1", "Port": server.port}
        for key, value in {**values, "User": user, "Password": word}.items():
            settings.setValue(f"proxy/proxy{key}", value)
        settings.setValue("proxy/noProxyUrls", list(direct))

    def trust(self, authority):
        certificate = self._core.QgsAuthCertUtils.certFromFile(str(authority))

        def change(action):
            assert action(certificate)
            self._store.rebuildCaCertsCache()
            self._store.rebuildTrustedCaCertsCache()

        change(self._store.storeCertAuthority)
        self._finally(lambda: change(self._store.removeCertAuthority))

    def arguments(self, timeout, progress):
        from tempofuse.algorithms.support.network import Answering, QgisNetwork

        return {"network": QgisNetwork(timeout=timeout), "progress": Answering(progress)}


@pytest.fixture(params=["python", "qgis"])
def way(request, monkeypatch):
    return InPython(monkeypatch) if request.param == "python" else InQgis(request)


@pytest.fixture
def download(way, server, tmp_path, log):
    def download(
        collection="sentinel-2-l2a",
        extent=AREA,
        period=ALWAYS,
        timeout=30,
        progress=log,
        **settings,
    ):
        settings = DownloadSettings(collection, **{"catalog_url": server.url, **settings})
        arguments = way.arguments(timeout, progress)
        return download_scenes(extent, period, tmp_path / "out", settings, **arguments)

    return download


def make_company(folder):
    """Its authority's file, and the TLS of a server on this computer that it vouches for."""

    def certify(name, *options):
        command = f"openssl req -x509 -newkey rsa:2048 -nodes -days 9 -subj /CN={name}"
        files = f"-keyout {name}.key -out {name}.pem"
        subprocess.run(
            [*command.split(), *files.split(), *options],
            cwd=folder,
            check=True,
            capture_output=True,
        )

    certify("authority", "-addext", "keyUsage=keyCertSign")
    signed = "-CA authority.pem -CAkey authority.key -addext basicConstraints=CA:FALSE"
    certify("localhost", *signed.split(), "-addext", "subjectAltName=IP:127.0.0.1,DNS:localhost")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(folder / "localhost.pem", folder / "localhost.key")
    return SimpleNamespace(authority=folder / "authority.pem", tls=tls)


@pytest.fixture(scope="session")
def company(tmp_path_factory):
    if not shutil.which("openssl") or ssl.OPENSSL_VERSION_INFO < (3,):
        pytest.skip("making certificates needs OpenSSL 3")
    return make_company(tmp_path_factory.mktemp("company"))


@pytest.fixture
def secure(server, company):
    """The files of `server`, by https."""
    secure = Server(server.folder, company.tls)
    yield secure
    secure.close()
