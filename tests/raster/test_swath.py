"""Swath geometry, and what a written swath keeps."""

import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
from osgeo import gdal
from swath_support import write_netcdf

from support import read, write
from tempofuse.core.errors import InputError
from tempofuse.core.inputs.series import open_image
from tempofuse.core.outputs import Outputs
from tempofuse.core.progress import Progress
from tempofuse.core.raster.bands import Band
from tempofuse.core.raster.grid import Extent, Grid, locate, reproject
from tempofuse.core.raster.image import Image, Patch
from tempofuse.core.raster.pixel_map import pixel_map
from tempofuse.core.raster.sources import read_on
from tempofuse.core.raster.swaths.geometry import Swath, clip_swath
from tempofuse.core.raster.swaths.layers import ArraySource, TiePoints
from tempofuse.core.raster.tiles import Execution, Runner
from tempofuse.core.raster.window import Window
from tempofuse.core.raster.writing.raster_file import RasterFile
from tempofuse.core.raster.writing.writer import write_rasters

PLACES = {"mid": (5, 52), "antimeridian": (180, -17), "pole": (30, 89.9)}


def local_crs(place):
    return "+proj=aeqd +lon_0={} +lat_0={} +datum=WGS84".format(*PLACES[place])


def scanned(place="mid", samples=None, rows=150, seed=0, jitter=0.0):
    """Metres and degrees of a turned swath whose pixels widen threefold toward one edge."""
    random = np.random.default_rng(seed)
    samples = np.arange(200) if samples is None else np.asarray(samples)
    across = 300 * (samples + samples**2 / samples.max()) - 300 * samples.max()
    metres = across - 300j * (np.arange(rows)[:, None] - rows / 2)
    noise = random.uniform(-jitter, jitter, (2, rows, samples.max() + 1))[..., samples]
    metres = (metres + noise[0] + 1j * noise[1]) * np.exp(1j * random.uniform(0, 6.28))
    return metres, reproject(metres.real, metres.imag, local_crs(place), "EPSG:4326")


def swath_of(degrees, repeats=None):
    longitude, latitude = map(ArraySource.of, degrees)
    return Swath(longitude.grid, longitude, latitude, repeats and ArraySource.of(repeats), "scene")


def in_metres(swath, columns, rows, place="mid"):
    x, y = reproject(*swath.to_map(columns, rows), swath.crs, local_crs(place))
    return x + 1j * y


def save(path, image, tile_size=0, **fields):
    fields = {"swath": image.swath, "extras": image.extras, **fields}
    file = RasterFile(str(path), image.grid, image.bands, **fields)
    with Runner(Execution(tile_size=tile_size)) as runner, Outputs() as outputs:
        write_rasters([file], lambda window: [image.read(window)], outputs, runner, Progress())
    return str(path)


@pytest.fixture
def image():
    swath = swath_of(scanned(samples=np.repeat(np.arange(40), [1, 1, 2, 3] * 10), rows=50)[1])
    random, shape = np.random.default_rng(1), swath.window.shape
    extras = {
        "flags": ArraySource.of(random.integers(0, 2**32, shape)),
        "sun_zenith": TiePoints(ArraySource.of([[30, 31], [32, 34]]), swath.grid, (0, 0), (70, 50)),
    }
    patch = Patch((ArraySource.of(random.uniform(0, 1, shape)),))
    return Image("scene", swath.grid, (Band("red"),), (patch,), swath=swath, extras=extras)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("seed", range(3))
def test_positions_survive_the_round_trip(place, seed):
    random = np.random.default_rng(seed)
    samples = np.repeat(np.arange(130), random.choice([1, 1, 1, 2, 3], 130))
    swath = swath_of(scanned(place, samples, seed=seed, jitter=20)[1])
    swath = pickle.loads(pickle.dumps(swath))
    columns, rows = random.uniform(-20, 20 + np.array([[len(samples)], [150]]), (2, 4000))
    found = swath.to_pixel(*swath.to_map(columns, rows))
    assert np.abs(np.array(found) - [columns, rows]).max() < 1e-3


@pytest.mark.parametrize("place", PLACES)
def test_corners_lie_amid_four_centres_so_footprints_grow(place):
    metres, degrees = scanned(place)
    rows, columns = np.indices(metres.shape)
    swath = swath_of(degrees)
    assert np.abs(in_metres(swath, columns + 0.5, rows + 0.5, place) - metres).max() < 0.01
    corners = in_metres(swath, columns[1:, 1:], rows[1:, 1:], place)
    expected = (metres[1:, 1:] + metres[1:, :-1] + metres[:-1, 1:] + metres[:-1, :-1]) / 4
    assert np.abs(corners - expected).max() < 0.01
    widths = np.abs(np.diff(corners[70]))
    assert widths[-1] / widths[0] == pytest.approx(3, abs=0.05)


def test_repeats_share_their_samples_footprint():
    samples = np.repeat(np.arange(120), [1, 2, 1, 3] * 30)
    plain = swath_of(scanned(samples=np.arange(120))[1])
    repeated = swath_of(scanned(samples=samples)[1])
    columns, rows = np.random.default_rng(0).uniform(0.01, 119.99, (2, 5000))
    found = repeated.to_pixel(*plain.to_map(columns, rows))
    assert (samples[found[0].astype(int)] == columns.astype(int)).all()
    assert plain.originals(plain.window) is None
    assert repeated.originals(Window(0, 4, 6, 2)).tolist() == [
        [0, 2, 2, 3, 5, 5],
        [6, 8, 8, 9, 11, 11],
    ]


@pytest.mark.parametrize("place", PLACES)
def test_fine_pixels_fall_in_the_footprint_that_holds_them(place):
    swath = swath_of(scanned(place, np.repeat(np.arange(60), [1, 1, 2] * 20), rows=80)[1])
    grid = Grid(300, 300, (-4500, 30, 0, 4500, 0, -30), local_crs(place))
    whole = np.array(pixel_map(grid, swath, grid.window).centres(grid.window))
    rows, columns = np.indices(grid.window.shape) + 0.5
    assert np.abs(whole - locate(grid, columns, rows, swath)).max() < 0.07
    part = Window(77, 130, 50, 41)
    found = pixel_map(grid, swath, part).centres(part)
    np.testing.assert_array_equal(found, whole[part.within(grid.window)])


def test_repeated_rows_count_once_too():
    x, y = scanned(samples=[0, 1, 1, 2], rows=3)[1]
    swath = swath_of((x[[0, 1, 1, 2]], y[[0, 1, 1, 2]]))
    assert len(np.unique(swath.originals(swath.window))) == 9


def test_missing_coordinates_do_not_disturb_their_neighbours():
    metres, (x, y) = scanned()
    x[:, :3], y[40:44, 50:60], x[100], y[100] = np.nan, -999, 0, 0
    rows, columns = np.indices(x.shape)
    assert np.abs(in_metres(swath_of((x, y)), columns + 0.5, rows + 0.5) - metres).max() < 80


@pytest.mark.parametrize("degrees", [np.ones((2, 5, 5)), np.ones((2, 1, 1)), np.zeros((2, 4, 4))])
def test_coordinates_without_an_area_are_refused(degrees):
    with pytest.raises(InputError, match="scene do not span an area"):
        swath_of(degrees).to_map(0, 0)


def test_a_shift_moves_every_pixel_and_keeps_the_repeats(image):
    plain = swath_of(scanned()[1])
    moved = in_metres(plain.shifted(1.5, -0.5), [20.5, 150.5], [30.5, 99.5])
    assert np.abs(moved - in_metres(plain, [22, 152], [30, 99])).max() < 30
    window = image.swath.window
    assert (image.swath.shifted(2, 1).originals(window) == image.swath.originals(window)).all()


def test_a_written_swath_keeps_everything_in_one_file(image, tmp_path):
    save(tmp_path / "first.tif", image, tile_size=32)
    assert [path.name for path in tmp_path.iterdir()] == ["first.tif"]
    path = str(shutil.move(tmp_path / "first.tif", tmp_path / "поле, 1.tif"))
    gdal.Open(path).BuildOverviews("NEAREST", [2])
    gdal.Info(path, stats=True)
    gdal.Open(path, gdal.GA_Update).SetMetadataItem("NOTE", "edited" * 100)
    back, window = open_image(save(tmp_path / "copy.tif", open_image(path))), image.grid.window
    assert (back.read(window) == image.read(window)).all()
    assert set(back.extras) == set(image.extras)
    for name, source in image.extras.items():
        assert (read_on(back.extras[name], back.grid, window) == source.read(window)).all()
    stated = image.swath.coordinates(window)
    np.testing.assert_allclose(back.swath.coordinates(window), stated, rtol=0, atol=1e-11)
    assert (back.swath.originals(window) == image.swath.originals(window)).all()


def test_a_copy_that_lost_its_coordinates_says_so(image, tmp_path):
    path = save(tmp_path / "swath.tif", image)
    gdal.Translate(str(tmp_path / "copy.tif"), path)
    with pytest.raises(InputError, match=r"copy\.tif is a swath that has lost"):
        open_image(tmp_path / "copy.tif")
    gdal.Warp(str(tmp_path / "warped.tif"), path)
    assert open_image(tmp_path / "warped.tif").swath is None


def test_clipping_keeps_values_and_places(image, tmp_path):
    area = Extent(-2000, -2000, 2000, 2000, local_crs("mid"))
    clipped = open_image(save(tmp_path / "clipped.tif", clip_swath(image, area)))
    assert clipped.grid.window.size < image.grid.window.size / 4
    points = np.random.default_rng(0).uniform(-2000, 2000, (2, 300))
    degrees = reproject(*points, area.crs, "EPSG:4326")
    found = []
    for one in (image, clipped):
        columns, rows = (axis.astype(int) for axis in one.swath.to_pixel(*degrees))
        flags = read_on(one.extras["flags"], one.grid, one.grid.window)
        found.append([one.read(one.grid.window)[0, rows, columns], flags[rows, columns]])
    np.testing.assert_array_equal(*found)
    assert clip_swath(image, Extent(-180, -90, 180, 90)).grid == image.grid
    for elsewhere in (Extent(20, 10, 21, 11), Extent(-176, -53, -174, -51)):
        with pytest.raises(InputError, match="EXTENT does not overlap scene"):
            clip_swath(image, elsewhere)


def test_tie_points_on_a_grid_survive_another_programs_clip(tmp_path):
    plain = open_image(write(tmp_path / "plain.tif", np.ones((20, 40))))
    ties = TiePoints(ArraySource.of([[350, 10], [350, 10]]), plain.grid, (0, 0), (40, 20), True)
    path = save(tmp_path / "angles.tif", replace(plain, extras={"sun_azimuth": ties}))
    gdal.Translate(str(tmp_path / "part.tif"), path, srcWin=[10, 0, 2, 1])
    part = open_image(tmp_path / "part.tif")
    assert read_on(part.extras["sun_azimuth"], part.grid, part.grid.window).tolist() == [
        [355.25, 355.75]
    ]


def test_scaled_whole_numbers_come_back_in_physical_units(tmp_path):
    image = open_image(write(tmp_path / "in.tif", [[0.12344, np.nan, -0.2, 99]]))
    path = save(tmp_path / "out.tif", image, dtype="uint16", nodata=0, scale=1e-4, offset=-0.2)
    np.testing.assert_allclose(read(path)[0, 0], [0.1234, np.nan, -0.1999, 6.3535])


@pytest.mark.parametrize("form", ["arrays", "tie points", "projected", "bands", "netcdf"])
def test_plain_rasters_with_coordinates_are_swaths(form, tmp_path):
    metres, degrees = scanned(samples=np.arange(41), rows=21)
    values, bare = np.arange(metres.size).reshape(metres.shape), {"crs": None, "dtype": "float64"}
    path = write(tmp_path / "scene.tif", values, None, **bare)
    step = 2 if form == "tie points" else 1
    arrays = np.array([metres.real, metres.imag] if form == "projected" else degrees)
    write(tmp_path / "where.tif", arrays[:, ::step, ::step], None, **bare)
    items = {"X_DATASET": "where.tif", "X_BAND": "1", "Y_DATASET": "where.tif", "Y_BAND": "2"}
    items.update(PIXEL_STEP=str(step), LINE_STEP=str(step))
    items["SRS"] = local_crs("mid") if form == "projected" else "EPSG:4326"
    if form == "bands":
        write(path, [degrees[1], values, degrees[0]], None, names=["lat", "red", "lon"], **bare)
    elif form == "netcdf":
        path = netcdf_swath(tmp_path / "scene.nc", values, degrees)
    else:
        gdal.Open(path, gdal.GA_Update).SetMetadata(items, "GEOLOCATION")
    image = open_image(path)
    columns, rows = image.swath.to_pixel(*degrees)
    assert np.abs(np.array([columns, rows]) % 1 - 0.5).max() < 0.03
    assert (image.read(image.grid.window)[:, rows.astype(int), columns.astype(int)] == values).all()


def test_pixels_without_coordinates_have_no_data(tmp_path):
    x, y = scanned(samples=np.arange(6), rows=5)[1]
    y[2, 3] = -999
    layers, bare = [np.ones(x.shape), x, y], {"crs": None, "dtype": "float64"}
    image = open_image(write(tmp_path / "a.tif", layers, None, names=["red", "lon", "lat"], **bare))
    assert np.argwhere(np.isnan(image.read(image.grid.window))).tolist() == [[0, 2, 3]]


def netcdf_swath(path, values, degrees):
    write_netcdf(
        path,
        {
            "red": (values.astype("float32"), {"coordinates": "lat lon"}),
            "lon": (degrees[0], {"units": "degrees_east", "standard_name": "longitude"}),
            "lat": (degrees[1], {"units": "degrees_north", "standard_name": "latitude"}),
        },
    )
    return f'NETCDF:"{path}":red'
