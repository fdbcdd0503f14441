"""Catalogues and file servers on the loopback address."""

import json
import re
import select
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from copy import deepcopy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
from osgeo import gdal

from support import NORTH, SHARED, WEST, write
from tempofuse.core.jobs.download_scenes import DownloadSettings, download_scenes
from tempofuse.core.raster.grid import Extent, Grid, reproject

STAC = SHARED / "stac" / "items"
needs_stac = pytest.mark.skipif(not STAC.is_dir(), reason="the recorded STAC items are absent")
#: Pixels 8 to 40 of `write`'s default grid, at 10 m.
AREA = Extent(WEST + 80, NORTH - 400, WEST + 400, NORTH - 80, "EPSG:32631")
EXTENT = f"{AREA.left},{AREA.right},{AREA.bottom},{AREA.top} [{AREA.crs}]"
INSIDE = np.s_[8:40, 8:40]
ALWAYS = "1990-01-01/2030-01-01"
#: A Sentinel-2 scene's counts, and its classes: all vegetation.
RED = np.random.default_rng(0).integers(200, 1500, (48, 48))
NIR = RED + 2500
CLEAR = np.full((24, 24), 4)
TIFF = "image/tiff; application=geotiff; profile=cloud-optimized"
_CONVERTED = {}


class Server:
    """Serves a folder by ranges, and `items` at /search. It also answers as a proxy.

    As that, it answers for every host itself, and tunnels only to the loopback address.

    `script(request)` may return (status, headers, body) in place of the usual answer.
    """

    def __init__(self, folder, tls=None):
        self.folder, self.items, self.requests, self.sent = Path(folder), [], [], 0
        self.script, self.connections = lambda request: None, 0
        self.connection_ended = threading.Event()
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), self._handler())
        self._http.handle_error = lambda *_: None
        self.port = self._http.server_port
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"
        if tls:
            self._http.socket = tls.wrap_socket(
                self._http.socket, server_side=True, do_handshake_on_connect=False
            )
        threading.Thread(target=self._http.serve_forever, args=[0.01], daemon=True).start()

    def close(self):
        self._http.shutdown()
        self._http.server_close()

    def files_asked(self):
        return {Path(one.path).name for one in self.requests if one.path.lower().endswith(".tif")}

    def _usual(self, request):
        if request.path.endswith("/search"):
            return 200, {}, {"type": "FeatureCollection", "features": self.items}
        if request.method == "CONNECT":
            return None
        file = self.folder / request.path.lstrip("/")
        if not file.is_file():
            return 404, {}, b""
        data = file.read_bytes()
        start, last = map(int, re.findall(r"\d+", request.headers["Range"]))
        part = data[start : last + 1]
        return 206, {"Content-Range": f"bytes {start}-{start + len(part) - 1}/{len(data)}"}, part

    def _handler(server):
        class Handler(BaseHTTPRequestHandler):
            protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

            def setup(self):
                server.connections += 1
                super().setup()

            def finish(self):
                server.connection_ended.set()
                super().finish()

            def do_GET(self):
                parts, size = urlsplit(self.path), int(self.headers.get("Content-Length", 0))
                request = SimpleNamespace(
                    method=self.command,
                    host=self.headers["Host"],
                    path=parts.path,
                    query=parts.query,
                    headers=self.headers,
                    body=json.loads(self.rfile.read(size)) if size else None,
                )
                server.requests.append(request)
                if answer := server.script(request) or server._usual(request):
                    self.answer(*answer)
                else:
                    self.tunnel(int(self.path.rpartition(":")[2]))

            def tunnel(self, port):
                self.close_connection = True
                with socket.create_connection(("127.0.0.1", port)) as far:
                    self.send_response(200)
                    self.end_headers()
                    other = {self.connection: far, far: self.connection}
                    while True:
                        source = select.select(list(other), [], [])[0][0]
                        if not (data := source.recv(2**16)):
                            return
                        other[source].sendall(data)

            def answer(self, status, headers, body):
                # An answer that states its own length ends the connection, without saying so.
                self.close_connection = "Content-Length" in headers
                body = body if isinstance(body, bytes) else json.dumps(body).encode()
                server.sent += len(body)
                self.send_response(status)
                for key, value in {"Content-Length": len(body), **headers}.items():
                    self.send_header(key, str(value))
                self.end_headers()
                self.wfile.write(body)

            do_POST = do_CONNECT = do_GET

            def log_message(self, *_):
                pass

        return Handler

    def publish(self, item, files):
        """The item, with these {key: file} as cloud-optimised assets, and their footprint."""
        item, name = deepcopy(item), f"item{len(self.items)}"
        described, item["assets"], item["links"] = item.get("assets", {}), {}, []
        (self.folder / name).mkdir(parents=True)
        for key, source in files.items():
            target = self.folder / name / f"{name}_{key}.tif"
            write_cloud_optimised(Path(source), target)
            facts = {
                k: v for k, v in described.get(key, {}).items() if k[:5] not in ("proj:", "file:")
            }
            href = f"{self.url}/{name}/{target.name}"
            item["assets"][key] = {"type": TIFF, **facts, "href": href}
        grid = Grid.of(gdal.Open(str(target)))
        corners = grid.to_map(
            [0, 0, grid.width, grid.width, 0], [0, grid.height, grid.height, 0, 0]
        )
        x, y = (axis.tolist() for axis in reproject(*corners, grid.crs, "EPSG:4326"))
        item["geometry"] = {"type": "Polygon", "coordinates": [list(zip(x, y))]}
        item["bbox"] = [min(x), min(y), max(x), max(y)]
        self.items.append(item)
        return item

    def sentinel2(self, day, red, nir, classes, item=None, origin=(WEST, NORTH), **properties):
        """From counts, under Earth Search's keys unless `item` has others."""
        item = item or made_item(f"S2A_31TEL_{day}_{len(self.items)}_L2A", "sentinel-2-l2a", day)
        item["properties"].update({"datetime": f"{day}T10:30:00Z", **properties})
        keys = ("B04", "B08", "SCL") if "B04" in item.get("assets", ()) else ("red", "nir", "scl")
        layers = zip(keys, (red, nir, classes), (10, 10, 20), ("uint16", "uint16", "uint8"))
        return self.publish(
            item,
            {
                key: write(self.folder / f"{key}.tif", values, size, origin, dtype=kind, nodata=0)
                for key, values, size, kind in layers
            },
        )


def write_cloud_optimised(source, target):
    """Many tests publish the same small GeoTIFFs, so each of those is converted once."""
    is_small_tiff = source.suffix == ".tif" and source.stat().st_size < 2**16
    key = source.read_bytes() if is_small_tiff else None
    if key in _CONVERTED:
        target.write_bytes(_CONVERTED[key])
        return
    options = ["BLOCKSIZE=128", "COMPRESS=LZW", "RESAMPLING=NEAREST"]
    gdal.Translate(str(target), str(source), format="COG", creationOptions=options)
    if is_small_tiff:
        _CONVERTED[key] = target.read_bytes()


@pytest.fixture
def download(server, tmp_path, log):
    """Downloads from `server` in plain Python. That of `network_support` also tries QGIS's way."""

    def download(collection="sentinel-2-l2a", extent=AREA, period=ALWAYS, **settings):
        settings = DownloadSettings(collection, **{"catalog_url": server.url, **settings})
        return download_scenes(extent, period, tmp_path / "out", settings, progress=log)

    return download


@pytest.fixture
def three(server):
    """The items of three clear scenes on `server`."""
    return [server.sentinel2(f"2020-06-0{day}", RED, NIR, CLEAR) for day in (1, 2, 3)]


def made_item(name, collection, day, **properties):
    properties = {"datetime": f"{day}T10:30:00Z", **properties}
    kind = {"type": "Feature", "stac_version": "1.0.0"}
    return {**kind, "id": name, "collection": collection, "properties": properties}


def recorded(name):
    return json.loads((STAC / f"{name}.json").read_text(encoding="utf-8"))


@contextmanager
def unanswered_port():
    """Ours for as long as the block lasts, and refusing every connection."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


@contextmanager
def real_catalogue(items, folder):
    """The address of `rustac serve` with these items."""
    pytest.importorskip("rustac")
    paths = [Path(folder) / f"item{place}.json" for place in range(len(items))]
    for path, item in zip(paths, items):
        path.write_text(json.dumps(item))
    with unanswered_port() as port:
        address = f"127.0.0.1:{port}"
    (Path(folder) / "serve.py").write_text("import rustac; rustac.main()")
    command = [sys.executable, Path(folder) / "serve.py", "serve", "--addr", address]
    with subprocess.Popen([*command, "--create-collections", *paths]) as process:
        try:
            while process.poll() is None:
                with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.05)
            yield f"http://{address}"
        finally:
            process.kill()
