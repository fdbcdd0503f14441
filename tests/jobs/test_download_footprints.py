"""MODIS's and VIIRS's tiles are found wherever they lie, though recorded with four corners."""

# ruff: noqa: F811

import json

import numpy as np
from osgeo import ogr
from stac_support import download, made_item, needs_stac, real_catalogue, recorded  # noqa: F401

from support import read, write
from tempofuse.core.inputs.stac.items import Item
from tempofuse.core.inputs.stac.search import Area
from tempofuse.core.inputs.stac.sinusoidal import widened
from tempofuse.core.raster.grid import Extent

SINUSOIDAL, TILE = "+proj=sinu +R=6371007.181 +units=m +no_defs", 1111950.5196666667


def four_corners(h, v):
    columns, rows = np.array([[0, 1, 1, 0, 0], [0, 0, 1, 1, 0]])
    latitudes = 90.0 - 10 * (v + rows)
    longitudes = 10 * (h - 18 + columns) / np.cos(np.radians(latitudes))
    ring = np.column_stack([longitudes.clip(-180, 180), latitudes])
    return {"type": "Polygon", "coordinates": [ring.tolist()]}


def is_judged_there(item, area):
    return Item.of(item, "").footprint.Intersects(area.shape)


def test_any_point_finds_its_own_tile_and_no_neighbour():
    random, outside = np.random.default_rng(0), 0
    for longitude, latitude in random.uniform((-179, -60), (179, 79), (400, 2)):
        h = int(longitude * np.cos(np.radians(latitude)) // 10) + 18
        v = int((90 - latitude) // 10)
        area = Area.of(Extent(longitude, latitude, longitude + 1e-4, latitude + 1e-4))
        stated = ogr.CreateGeometryFromJson(json.dumps(four_corners(h, v)))
        outside += not stated.Intersects(area.shape)
        assert stated.Intersects(Area.of(Extent(*widened(area.boxes[0]))).shape)
        for other in (h - 1, h, h + 1):
            item = made_item(f"VJ109H1.A2024153.h{other:02}v{v:02}.002", "", "2024-06-01")
            item["geometry"] = four_corners(other, v)
            if other == h or abs(longitude) < 100:
                assert is_judged_there(item, area) == (other == h), (longitude, latitude)
    assert outside > 10


@needs_stac
def test_an_item_with_no_tile_number_is_judged_by_its_grid():
    item = {**recorded("pc-modis-09A1"), "id": "renamed"}
    assert is_judged_there(item, Area.of(Extent(110.20, 34.96, 110.28, 35.00)))
    assert not is_judged_there(item, Area.of(Extent(122.4, 34.96, 122.5, 35.00)))


@needs_stac
def test_an_area_that_the_neighbours_footprint_claims(server, download, tmp_path):
    for h in (26, 27):
        item, origin = recorded("pc-modis-09A1"), ((h - 18) * TILE, 4 * TILE)
        item["id"] = item["id"].replace("h27", f"h{h}")
        item["properties"]["proj:transform"][2] = origin[0]
        layers = {"sur_refl_b01": 100 * h, "sur_refl_b02": 3000, "sur_refl_state_500m": 8}
        placing = {"size": TILE / 240, "origin": origin, "crs": SINUSOIDAL, "dtype": "int16"}
        files = {
            key: write(tmp_path / f"{key}.tif", np.full((240, 240), value), **placing)
            for key, value in layers.items()
        }
        server.publish(item, files)["geometry"] = four_corners(h, 5)
    with real_catalogue(server.items, tmp_path) as url:
        found = download(4, Extent(110.20, 34.96, 110.28, 35.00), catalog_url=url)
    assert found.scenes == [server.items[1]["id"]]
    np.testing.assert_allclose(read(found.layers[0])[0], 0.27, rtol=1e-6)
