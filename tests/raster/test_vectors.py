import json

import numpy as np
import pytest
from osgeo import gdal, ogr

from support import NORTH, WEST, box, wkt, write_vector
from tempofuse.core.errors import InputError
from tempofuse.core.raster.grid import Grid
from tempofuse.core.raster.vectors import Shapes, Vector

GRID = Grid(60, 50, (WEST, 30, 0, NORTH, 0, -30), wkt("EPSG:32631"))


def ring(points):
    return "(" + ",".join(f"{WEST + 30 * x} {NORTH - 30 * y}" for x, y in points) + ")"


def covered(path, tile_size=100, grid=GRID):
    """Each feature's (column, row) pairs, repeats and all."""
    shapes = Shapes.read(path, "", "FIELD")
    placed, found = shapes.in_pixels(grid, "image"), [[] for _ in shapes.values]
    for tile in grid.window.tiles(tile_size):
        for owner, pixel in zip(*placed.pixels(tile)):
            found[owner].append((tile.column + pixel % tile.width, tile.row + pixel // tile.width))
    return [sorted(pixels) for pixels in found]


def burnt(geometry):
    raster = gdal.GetDriverByName("MEM").Create("", GRID.width, GRID.height)
    raster.SetGeoTransform(GRID.transform)
    source = ogr.GetDriverByName("Memory").CreateDataSource("")
    layer = source.CreateLayer("one")
    feature = ogr.Feature(layer.GetLayerDefn())
    feature.SetGeometry(ogr.CreateGeometryFromWkt(geometry))
    layer.CreateFeature(feature)
    gdal.RasterizeLayer(raster, [1], layer, burn_values=[1])
    return sorted(zip(*np.nonzero(raster.ReadAsArray().T)))


def star(random, centre, low, high):
    angles = np.linspace(0, 2 * np.pi, 9, endpoint=False)
    points = centre + random.uniform(low, high, (9, 1)) * np.c_[np.cos(angles), np.sin(angles)]
    return ring([*points, points[0]])


@pytest.mark.parametrize("tile_size", [100, 7])
def test_overlapping_polygons_with_holes_match_gdal(tmp_path, tile_size):
    random, shapes = np.random.default_rng(0), []
    for centre in random.uniform(-5, 65, (40, 2)):
        parts = [f"({star(random, centre, 5, 14)},{star(random, centre, 1, 4)})"]
        parts += [f"({star(random, centre + 30, 0.1, 2)})"] * int(random.integers(2))
        shapes.append(f"MULTIPOLYGON({','.join(parts)})")
    path = write_vector(tmp_path / "stars.gpkg", [("", shape) for shape in shapes])
    assert covered(path, tile_size) == [burnt(shape) for shape in shapes]


@pytest.mark.parametrize("tile_size", [100, 1])
def test_points_and_small_polygons_take_the_pixel_that_they_lie_in(tmp_path, tile_size):
    thin_l = [(1.1, 1.1), (1.2, 1.1), (1.2, 7.8), (7.9, 7.8), (7.9, 7.9), (1.1, 7.9), (1.1, 1.1)]
    cases = {
        f"POINT{ring([(3.9, 4.1)])}": [(3, 4)],
        f"POINT{ring([(0, 0)])}": [(0, 0)],
        f"POINT{ring([(-0.1, 4)])}": [],
        f"MULTIPOINT{ring([(1.2, 1.2), (1.7, 1.7), (5, 6)])}": [(1, 1), (5, 6)],
        box(2.6, 3.6, 3.1, 4.1): [(2, 3)],
        f"POLYGON({ring(thin_l)})": [(1, 4)],
        f"GEOMETRYCOLLECTION({box(0, 0, 2, 1)},{box(1, 0, 3, 1)})": [(0, 0), (1, 0), (2, 0)],
        f"POLYGON({ring([(0, 0), (2, 0), (2, 1), (0, 1)])})": [(0, 0), (1, 0)],
        "POLYGON EMPTY": [],
    }
    path = write_vector(tmp_path / "small.gpkg", [("", shape) for shape in cases])
    assert covered(path, tile_size, Grid(9, 9, GRID.transform, GRID.crs)) == list(cases.values())


def test_batches_hold_all_the_pixels_in_bounded_pieces(tmp_path):
    path = write_vector(tmp_path / "many.gpkg", [("", box(-1e6, -1e6, 1e6, 1e6))] * 1000)
    placed = Shapes.read(path, "", "FIELD").in_pixels(GRID, "image")
    sizes = [len(pixels) for _, pixels in placed.batches(GRID.window)]
    assert sum(sizes) == 1000 * GRID.window.size > 2 * max(sizes)


@pytest.mark.parametrize("name", ["поля, 1.geojson", "fields.shp"])
def test_other_formats_and_crss_give_the_same_pixels(tmp_path, name):
    path = write_vector(tmp_path / "a.gpkg", [("Ñandú", box(3, 4, 20, 9))])
    gdal.VectorTranslate(str(tmp_path / name), path, dstSRS="EPSG:4326", reproject=True)
    assert covered(str(tmp_path / name)) == covered(path) == [burnt(box(3, 4, 20, 9))]
    assert Shapes.read(str(tmp_path / name), "name", "FIELD").values == ["Ñandú"]


def test_a_shapefile_in_an_unstated_legacy_encoding(tmp_path):
    path = str(tmp_path / "old.shp")
    gdal.VectorTranslate(path, write_vector(tmp_path / "a.gpkg", [("Maïs", box(0, 0, 1, 1))]))
    table = bytearray((tmp_path / "old.dbf").read_bytes())
    table[29] = 0
    (tmp_path / "old.dbf").write_bytes(table)
    assert Shapes.read(path, "name", "FIELD").values == ["Maïs"]


def test_features_with_no_place_on_the_map_cover_nothing(tmp_path):
    shapes = [None, {"type": "Point", "coordinates": [3, 95]}]
    features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in shapes]
    for count in (1, 2):
        path = tmp_path / f"{count}.geojson"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features[:count]}))
        assert covered(str(path)) == [[]] * count


def test_faults_are_named(tmp_path):
    path = write_vector(tmp_path / "a.gpkg", [("a", box(0, 0, 1, 1))])
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    for vector, field, message in [
        (path, "crop", r"FIELD: .*a\.gpkg has no field 'crop'\. It has: name"),
        (Vector(path, "other"), "", r"Cannot read .*a\.gpkg"),
        (str(tmp_path / "absent.gpkg"), "", r"Cannot read .*absent\.gpkg"),
        (str(tmp_path / "table.csv"), "", "no geometry"),
        (write_vector(tmp_path / "b.gpkg", []), "", "has 0 features"),
        (write_vector(tmp_path / "c.gpkg", [("", "LINESTRING(0 0,1 1)")]), "", "holds lines"),
    ]:
        with pytest.raises(InputError, match=message):
            Shapes.read(vector, field, "FIELD")
    with pytest.raises(InputError, match=r"image\.tif has no CRS"):
        Shapes.read(path, "", "FIELD").in_pixels(Grid(5, 5), "image.tif")
