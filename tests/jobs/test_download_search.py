"""What a catalogue is asked for, and which of its items are taken."""

# ruff: noqa: F811

from pathlib import Path

import pytest
from stac_support import (
    ALWAYS,
    CLEAR,
    EXTENT,
    NIR,
    RED,
    download,  # noqa: F401
    real_catalogue,
)

from support import NORTH, WEST
from tempofuse.core.errors import InputError
from tempofuse.core.inputs.stac import search
from tempofuse.core.raster.grid import Extent


def test_a_real_catalogue_is_paged_through_and_filtered(server, download, tmp_path, monkeypatch):
    monkeypatch.setattr(search, "PAGE_SIZE", 2)
    for day in range(1, 8):
        server.sentinel2(f"2020-06-0{day}", RED, NIR, CLEAR)
    server.sentinel2("2020-06-03", RED, NIR, CLEAR, origin=(WEST + 9000, NORTH))
    with real_catalogue(server.items, tmp_path) as url:
        found = download(period="2020-06-02/2020-06-06", catalog_url=url)
    assert [Path(path).stem for path in found.layers] == [
        f"sentinel2_2020-06-0{n}" for n in range(2, 7)
    ]


def test_an_area_across_the_antimeridian_is_searched_in_two_parts(server, download):
    with pytest.raises(InputError, match="No scene"):
        download(extent=Extent(800_000, 8_100_000, 840_000, 8_110_000, "EPSG:32760"))
    west, east = (request.body["bbox"] for request in server.requests)
    assert 179 < west[0] < west[2] == 180 == -east[0] > -east[2] > 179


def test_a_script_may_give_a_collections_id_for_its_number(server, run, tmp_path):
    server.sentinel2("2020-06-01", RED, NIR, CLEAR)["collection"] = "my-own"
    given = {
        "EXTENT": EXTENT,
        "PERIOD": ALWAYS,
        "CATALOG_URL": server.url,
        "OUTPUT": tmp_path / "o",
    }
    assert run("downloadscenes", COLLECTION="my-own", **given)["LAYERS"]
    assert server.requests[0].body["collections"] == ["my-own"]
