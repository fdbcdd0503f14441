"""Downloads, when a catalogue, a server or the network lets them down.

A test that takes `download` runs twice: in plain Python, and through QGIS's network manager.
"""

# ruff: noqa: F811

import json
import threading
from pathlib import Path

import pytest
from network_support import download, way  # noqa: F401
from stac_support import (
    ALWAYS,
    AREA,
    CLEAR,
    EXTENT,
    NIR,
    RED,
    STAC,
    needs_stac,
    three,  # noqa: F401
    unanswered_port,
)

from support import Log
from tempofuse.core.errors import Cancelled, InputError
from tempofuse.core.inputs.stac import search
from tempofuse.core.inputs.stac.web import Network, Web

#: Does in qgis_process what the `server` fixture does here.
WITHOUT_PAUSES = """
import os, sys
sys.path.append(os.environ["QGIS_PLUGINPATH"])
from tempofuse.core.inputs.stac import web
web.WAITS = (0.0, 0.0, 0.0)
"""


def page(features, *links):
    return 200, {}, {"features": features, "links": list(links)}


@needs_stac
@pytest.mark.parametrize("name", ["es-post", "pc-post", "pc-get"])
def test_recorded_paging_with_an_empty_page(server, three, download, name):
    links = json.loads((STAC / "search" / f"{name}.json").read_text())["links"]
    link = next(one for one in links if one["rel"] == "next")
    link["href"] = f"{server.url}/{link['href'].split('/', 3)[3]}"
    stray = {**three[2], "collection": "landsat-c2-l2"}
    last = {"rel": "next", "href": "last"}
    pages = iter([page(three[:1], link), page([], last), page([three[1], stray, three[0]])])
    server.script = lambda request: None if request.path.endswith(".tif") else next(pages)
    assert len(download().layers) == 2
    assert server.requests[1].body == link.get("body")
    assert server.requests[1].query == link["href"].partition("?")[2]


def test_a_merged_page_and_a_catalogue_without_post(server, three, download):
    link = {"rel": "next", "href": "search", "method": "POST", "merge": True, "body": {"page": 2}}
    pages = iter([page([], link), page(three)])
    server.script = lambda request: next(pages) if request.body else None
    assert len(download(dry_run=True).scenes) == 3
    assert server.requests[1].body == {**server.requests[0].body, "page": 2}
    server.script = lambda request: request.body and (405, {}, b"")
    assert len(download(dry_run=True).scenes) == 3
    last_search = [one for one in server.requests if one.path == "/search"][-1]
    assert "collections=sentinel-2-l2a&bbox=3.00" in last_search.query


def test_paging_ends(server, three, download, log):
    server.script = lambda _: page(three, {"rel": "next", "href": f"?n={len(server.requests)}"})
    with pytest.raises(InputError, match=f"more than {search.MAX_PAGES} pages"):
        download(dry_run=True)
    assert len(server.requests) == search.MAX_PAGES
    server.script = lambda _: page(three, {"rel": "next", "href": "?same"})
    assert len(download(dry_run=True).scenes) == 3 and "circle" in log.warnings[0]
    elsewhere = server.url.replace("127.0.0.1", "localhost")
    server.script = lambda _: page(three, {"rel": "next", "href": elsewhere})
    with pytest.raises(InputError, match="next page on another host"):
        download(dry_run=True)


@pytest.mark.parametrize(
    ("answer", "cause", "tries"),
    [
        ((200, {}, b"<html>Log in"), "did not answer in JSON", 1),
        ((200, {}, {"features": 3}), "did not answer with STAC items", 1),
        ((404, {}, b""), "HTTP error 404", 1),
        ((503, {}, b""), "HTTP error 503", 4),
        ((200, {"Content-Length": 99}, b"{"), "broke off", 4),
        (
            page([None, {}, {"id": 1, "assets": [], "properties": 2, "geometry": {"type": 5}}]),
            "no date",
            1,
        ),
    ],
)
def test_a_bad_catalogue_is_named_without_its_key(server, download, tmp_path, answer, cause, tries):
    server.script = lambda _: answer
    with pytest.raises(InputError, match=cause) as caught:
        download(catalog_url=f"{server.url}/v1?key=SECRET")
    assert server.url in str(caught.value) and "SECRET" not in str(caught.value)
    assert [request.query for request in server.requests] == ["key=SECRET"] * tries
    assert not (tmp_path / "out").exists()


def test_no_network_is_one_sentence_and_a_failure(qgis_process, tmp_path):
    startup = tmp_path / "startup.py"
    startup.write_text(WITHOUT_PAUSES)
    options = {"env": {**qgis_process.environment, "PYQGIS_STARTUP": str(startup)}}
    with unanswered_port() as port:
        given = {"EXTENT": EXTENT, "PERIOD": ALWAYS, "CATALOG_URL": f"http://127.0.0.1:{port}"}
        printed = qgis_process.failure("downloadscenes", options, **given, OUTPUT=tmp_path / "out")
    line = printed.strip().splitlines()[-1]
    assert "cannot be reached" in line and "check your internet connection" in line
    assert ". " not in line


def test_passing_faults_are_retried_with_growing_pauses(server, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("tempofuse.core.inputs.stac.web.WAITS", (1.0, 2.0, 4.0))
    fake = type(
        "Clock",
        (),
        {"monotonic": lambda: clock[0], "sleep": lambda s: clock.append(clock.pop() + s)},
    )
    monkeypatch.setattr("tempofuse.core.inputs.stac.web.time", fake)
    answers, times = iter([(500, {}), (502, {}), (429, {"Retry-After": 9}), (200, {})]), []
    server.script = lambda _: times.append(clock[0]) or (*next(answers), b"ok")
    with Web(Network()) as web:
        assert web.fetch(server.url).body == b"ok"
    assert times == pytest.approx([0, 1, 3, 12], abs=0.4)


def damaged(server, item, how):
    asset, path = item["assets"]["red"], server.folder / "item1/item1_red.tif"
    if how in ("missing", "truncated", "corrupt"):
        data = path.read_bytes()
        path.write_bytes(data[:-900] + b"\xff" * 900 * (how == "corrupt"))
        asset["href"] += "x" * (how == "missing")
    elif how == "vrt":
        path.write_text(f'<VRTDataset rasterXSize="9" rasterYSize="9"><SourceFilename>{path}')
    elif how == "no mask":
        del item["assets"]["scl"]
    else:
        asset["href"] = how.format(server.folder / "item0/item0_red.tif")


@pytest.mark.parametrize(
    "how", ["missing", "truncated", "corrupt", "vrt", "no mask", "file://{}", "s3://b/red.tif"]
)
def test_one_bad_scene_is_named_and_skipped(server, three, download, how, tmp_path):
    damaged(server, three[1], how)
    found = download(bands="red,nir")
    assert [Path(path).stem[-2:] for path in found.layers] == ["01", "03"]
    (message,) = found.skipped
    assert message.startswith(three[1]["id"]) and "vsi" not in message
    assert sorted(map(str, (tmp_path / "out").iterdir())) == found.layers


def test_ids_and_keys_never_make_a_path(server, three, download, tmp_path):
    three[0]["id"] = "../../S2A_x\n/../../evil"
    three[0]["assets"]["../../nir"] = three[0]["assets"].pop("nir")
    before = set(tmp_path.rglob("*"))
    found = download()
    assert set(tmp_path.rglob("*")) - before == {tmp_path / "out", *map(Path, found.layers)}


def test_a_server_that_knows_no_ranges(server, three, download):
    server.script = lambda r: (
        r.path.endswith(".tif") and (200, {}, (server.folder / r.path[1:]).read_bytes())
    )
    assert len(download().layers) == 3


def test_a_silent_server_times_out_and_can_be_cancelled(
    server, three, download, tmp_path, monkeypatch
):
    monkeypatch.setattr("tempofuse.core.inputs.stac.web.WAITS", (0.0,))  # each try takes a time-out
    release = threading.Event()
    server.script = lambda request: "item1_red" in request.path and not release.wait()

    class Stopping(Log):
        def is_cancelled(self):
            return "item1_red.tif" in server.files_asked() and any(tmp_path.glob("out/*.tif"))

    try:
        with pytest.raises(Cancelled, match=r"1 of 3 dates .*2020-06-01\. To resume"):
            download(timeout=600, progress=Stopping())
        found = download(timeout=0.5)
    finally:
        release.set()
    assert (len(found.layers), len(found.reused)) == (2, 1) and "timed out" in found.skipped[0]


def test_a_lost_connection_stops_the_run(server, download):
    with unanswered_port() as port:
        for day in range(1, 8):
            for asset in server.sentinel2(f"2020-06-0{day}", RED, NIR, CLEAR)["assets"].values():
                asset["href"] = f"http://127.0.0.1:{port}/a.tif"
        with pytest.raises(InputError, match="The connection is lost"):
            download()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"period": "2020-06-01,2020-07-01"}, "PERIOD"),
        ({"period": "2021-01-01/2021-02-01"}, "No scene of sentinel-2-l2a"),
        ({"extent": type(AREA)(AREA.left, AREA.bottom, AREA.right, AREA.top)}, "EXTENT .* CRS"),
        ({"catalog_url": "ftp://127.0.0.1/x"}, "CATALOG_URL"),
        ({"bands": "swir1"}, "no band 'swir1' .* only red, nir"),
        ({"collection": 99}, "COLLECTION"),
    ],
)
def test_bad_settings_are_named(three, download, changes, message):
    with pytest.raises(InputError, match=message):
        download(**changes)
