"""Known shifts and blurs, made with SciPy, must come back."""

import re

import numpy as np
import pytest
from osgeo import gdal, osr
from scipy import ndimage

from support import (
    NORTH,
    SITES,
    WEST,
    band_names,
    block_means,
    needs_sites,
    patchwork,
    read,
    rmse,
    wkt,
    write,
)
from tempofuse.core.errors import Cancelled, InputError, OutputError
from tempofuse.core.fusion.scene import FusionInputs
from tempofuse.core.inputs.series import open_image, open_layer
from tempofuse.core.jobs.coregistration import CoregistrationSettings, coregistration
from tempofuse.core.jobs.soft_fusion import soft_fusion
from tempofuse.core.jobs.unmixing_fusion import unmixing_fusion
from tempofuse.core.raster.tiles import Execution

DAY, RATIO, SIZE = "2020-06-01", 8, 240
CLASSES = patchwork((24 * RATIO, 24 * RATIO), 4, size=4)
FINE = np.array([[0.05, 0.1, 0.2, 0.03], [0.3, 0.2, 0.45, 0.02]])[:, CLASSES]


def seen(sigma=0.0, shift=(0, 0), noise=0.002):
    """What a coarse sensor records whose pixels truly lie `shift` from where it says."""
    moved = ndimage.shift(FINE, (0, -shift[1] * RATIO, -shift[0] * RATIO), order=1, mode="reflect")
    blurred = ndimage.gaussian_filter(moved, (0, sigma * RATIO, sigma * RATIO))
    values = 0.9 * block_means(blurred, RATIO) + 0.02
    return values + np.random.default_rng(0).normal(0, noise, values.shape)


@pytest.fixture
def fine(tmp_path):
    return write(tmp_path / f"fine_{DAY}.tif", FINE, names=["red", "nir"])


@pytest.fixture
def class_map(tmp_path):
    names = {"TEMPOFUSE_CLASS_40": "Water <b>"}
    return write(tmp_path / "map.tif", 10 * CLASSES + 10, dtype="uint8", metadata=names)


def coarse_file(folder, values, **options):
    return write(folder / f"coarse_{DAY}.tif", values, SIZE, names=["red", "nir"], **options)


@pytest.mark.parametrize("seed", range(6))
def test_shift_and_blur_are_recovered(tmp_path, fine, class_map, seed):
    random = np.random.default_rng(seed)
    shift = (2, -2) if seed == 0 else random.uniform(-2, 2, 2)
    sigma = (0, 0.25, 0.6)[seed % 3]
    reference = [{"fine": [fine]}, {"class_map": class_map}][seed % 2]
    coarse = coarse_file(tmp_path, seen(sigma, shift))
    result = coregistration(coarse, str(tmp_path / "o.tif"), **reference)
    found = result.registration
    assert found.shift == pytest.approx(shift, abs=0.03)
    assert found.sigma == pytest.approx(sigma, abs=0.04 if sigma else 0.1)
    assert result.map_shift == pytest.approx((shift[0] * SIZE, -shift[1] * SIZE), abs=0.03 * SIZE)
    assert found.before < 0.9 < 0.99 < found.after


def test_an_aligned_image_stays_in_place(tmp_path, fine):
    found = coregistration(coarse_file(tmp_path, seen(noise=0)), str(tmp_path / "o.tif"), [fine])
    assert (found.registration.shift, found.registration.sigma) == ((0, 0), 0)
    assert gdal.Open(str(tmp_path / "o.tif")).GetGeoTransform() == (WEST, SIZE, 0, NORTH, 0, -SIZE)


def test_clouds_and_haze_do_not_move_the_answer(tmp_path):
    haze = np.linspace(0, 0.5, 24) ** 2
    cloudy = np.where(patchwork((24, 24), 5, 1, 2) == 0, np.nan, seen(0.3, (-1.3, 0.6)) + haze)
    fine = write(tmp_path / "f.tif", np.where(patchwork(CLASSES.shape, 6, 2, 20), FINE, np.nan))
    result = coregistration(coarse_file(tmp_path, cloudy), str(tmp_path / "o.tif"), [fine])
    assert result.registration.shift == pytest.approx((-1.3, 0.6), abs=0.05)


@pytest.mark.parametrize(
    "coding",
    [
        {"dtype": "int16", "nodata": -9999, "scale": 0.0001, "offset": -0.1},
        {"dtype": "uint16"},
        {"dtype": "float64"},
        {"dtype": "float32", "nodata": -9999, "scale": 0.0001},
    ],
)
def test_only_the_georeferencing_changes(tmp_path, fine, coding):
    values = seen() * 10000
    values[:, 3, 4] = coding.get("nodata", 0)
    coarse = coarse_file(tmp_path, values, origin=(WEST + 300, NORTH + 100), **coding)
    coregistration(coarse, str(tmp_path / "o.tif"), [fine])
    before, after = gdal.Open(coarse), gdal.Open(str(tmp_path / "o.tif"))
    np.testing.assert_array_equal(after.ReadAsArray(), before.ReadAsArray())
    assert after.ReadAsArray().dtype == before.ReadAsArray().dtype
    np.testing.assert_array_equal(read(tmp_path / "o.tif"), read(coarse))
    assert after.GetGeoTransform() == pytest.approx((WEST, SIZE, 0, NORTH, 0, -SIZE), abs=6)
    assert band_names(tmp_path / "o.tif") == ["red", "nir"]
    assert str(open_image(tmp_path / "o.tif").period) == DAY


def test_a_stack_is_measured_on_the_nearest_date_and_keeps_its_dates(tmp_path, fine):
    periods = ["2020-01-01/2020-01-08", "2020-05-30/2020-06-06"]
    layers = [seen()[1, ::-1], seen(0, (1, 0.5))[1]]
    stack = write(tmp_path / "s.tif", layers, SIZE, names=[f"{p} nir" for p in periods])
    result = coregistration(stack, str(tmp_path / "o.tif"), [fine])
    assert result.registration.shift == pytest.approx((1, 0.5), abs=0.03)
    images = open_layer(tmp_path / "o.tif")
    assert [(str(i.period), i.bands[0].name) for i in images] == [(p, "nir") for p in periods]


def test_a_coarse_image_in_another_crs(tmp_path, fine):
    true = str(tmp_path / "true.tif")
    options = {"xRes": SIZE, "yRes": SIZE, "resampleAlg": "near", "dstNodata": np.nan}
    options.update(dstSRS="+proj=sinu +R=6371007.181 +lon_0=-12", errorThreshold=0)
    dense = gdal.Warp("", fine, format="MEM", **{**options, "xRes": 15, "yRes": 15})
    values = dense.ReadAsArray()[:, : dense.RasterYSize // 16 * 16, : dense.RasterXSize // 16 * 16]
    west, _, _, north, _, _ = dense.GetGeoTransform()
    stated = west - 1.7 * SIZE, north - 0.8 * SIZE
    write(true, block_means(values, 16), SIZE, stated, crs=options["dstSRS"])
    result = coregistration(true, str(tmp_path / "o.tif"), [fine])
    assert result.registration.shift == pytest.approx((1.7, -0.8), abs=0.02)
    corner = gdal.Open(str(tmp_path / "o.tif")).GetGeoTransform()[::3]
    assert corner == pytest.approx((west, north), abs=0.05 * SIZE)


def test_a_swath_is_moved_by_its_coordinates(tmp_path, fine):
    def degrees(columns, rows):
        utm, wgs84 = osr.SpatialReference(wkt("EPSG:32631")), osr.SpatialReference(wkt("CRS:84"))
        wgs84.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
        points = np.c_[WEST + SIZE * columns.ravel(), NORTH - SIZE * rows.ravel()]
        moved = osr.CoordinateTransformation(utm, wgs84).TransformPoints(points.tolist())
        return np.array(moved).T[:2].reshape(2, *columns.shape)

    rows, columns = np.indices((24, 24)) + 0.5
    layers = [*seen(0.2, (1.2, -0.7))[:, :24, :24], *degrees(columns, rows)]
    names = ["red", "nir", "longitude", "latitude"]
    swath = write(tmp_path / "s.tif", layers, None, crs=None, names=names, dtype="float64")
    result = coregistration(swath, str(tmp_path / "o.tif"), [fine])
    assert result.registration.shift == pytest.approx((1.2, -0.7), abs=0.02)
    moved = open_image(tmp_path / "o.tif")
    expected = degrees(columns + 1.2, rows - 0.7)
    np.testing.assert_allclose(moved.swath.to_map(columns, rows), expected, atol=1.5e-4)
    np.testing.assert_allclose(moved.read(moved.grid.window), layers[:2], rtol=1e-6)


def test_a_resampled_image_needs_its_true_pixel_size(tmp_path, fine):
    coarse = write(tmp_path / "c.tif", seen(0, (0.75, -1)).repeat(RATIO, 1).repeat(RATIO, 2))
    with pytest.raises(InputError, match="COARSE_PIXEL_SIZE"):
        coregistration(coarse, str(tmp_path / "o.tif"), [fine])
    settings = CoregistrationSettings(coarse_pixel_size=SIZE)
    coregistration(coarse, str(tmp_path / "o.tif"), [fine], settings=settings)
    expected = WEST + 0.75 * SIZE, 30, 0, NORTH + SIZE, 0, -30
    assert gdal.Open(str(tmp_path / "o.tif")).GetGeoTransform() == pytest.approx(expected, abs=6)
    np.testing.assert_array_equal(read(tmp_path / "o.tif"), read(coarse))


def test_the_water_fraction_check_on_the_command_line(tmp_path, class_map, qgis_process):
    values = seen(0, (1, 0))
    result = qgis_process(
        "coregistration",
        COARSE=coarse_file(tmp_path, values),
        FINE=class_map,
        CHECK_CLASS=40,
        CHECK_BAND="red",
        OUTPUT=tmp_path / "o.tif",
        REPORT=tmp_path / "r.html",
    )
    water = block_means(CLASSES == 3, RATIO)
    before, after = water[:, :-1], water[:, 1:]
    shore = (np.maximum(before, after) > 0.05) & (np.minimum(before, after) < 0.95)
    for key, fractions in (("BEFORE", before), ("AFTER", after)):
        expected = np.corrcoef(fractions[shore], values[0, :, :-1][shore])[0, 1]
        assert result[f"CLASS_CORRELATION_{key}"] == pytest.approx(expected, abs=0.005)
    assert (result["SHIFT_X"], result["SHIFT_Y"]) == pytest.approx((SIZE, 0), abs=5)
    assert "Water &lt;b&gt;" in (tmp_path / "r.html").read_text()


HOPELESS = {
    "unrelated": ("does not match", seen()[:, ::-1, ::-1]),
    "far off": ("does not match", seen(0, (7, 0))),
    "constant": ("too few clear", np.ones((2, 24, 24))),
    "cloud": ("too few clear", np.full((2, 24, 24), np.nan)),
    "one pixel": ("too few clear", np.ones((2, 1, 1))),
}


@pytest.mark.parametrize("case", HOPELESS)
def test_no_shift_is_made_up(tmp_path, fine, case):
    message, values = HOPELESS[case]
    with pytest.raises(InputError, match=f"coarse_.*{message}"):
        coregistration(coarse_file(tmp_path, values), str(tmp_path / "o.tif"), [fine])
    assert not list(tmp_path.glob("*o.tif*"))


def test_bad_settings_are_named(tmp_path, fine, class_map):
    coarse, output = coarse_file(tmp_path, seen()), str(tmp_path / "o.tif")
    with pytest.raises(InputError, match="FINE or CLASS_MAP"):
        coregistration(coarse, output)
    with pytest.raises(InputError, match=r"CHECK_CLASS.*no class '2'"):
        coregistration(coarse, output, (), class_map, CoregistrationSettings("2"))
    with pytest.raises(OutputError, match="one of the inputs"):
        coregistration(coarse, coarse, [fine])


def test_the_search_can_be_cancelled(tmp_path, fine, log):
    log.is_cancelled = lambda: len(log.fractions) > 30
    with pytest.raises(Cancelled):
        coarse, one_thread = coarse_file(tmp_path, seen()), Execution(1)
        coregistration(coarse, str(tmp_path / "o.tif"), [fine], execution=one_thread, progress=log)
    assert log.fractions[-1] < 0.6


@pytest.mark.parametrize("fuse", [soft_fusion, unmixing_fusion])
@pytest.mark.parametrize(("columns", "warnings"), [(0.15, 0), (0.35, 1)])
def test_fusions_warn_of_more_than_a_quarter_pixel(tmp_path, fine, log, fuse, columns, warnings):
    coarse = coarse_file(tmp_path, seen(0, (columns, 0)))
    fuse(FusionInputs([fine], [coarse]), tmp_path / "o", progress=log)
    assert sum("CORRECT_SHIFT" in warning for warning in log.warnings) == warnings


@pytest.mark.parametrize("fuse", [soft_fusion, unmixing_fusion])
def test_fusions_correct_a_shift(tmp_path, fine, log, fuse):
    def fused(origin, correct_shift):
        inputs = FusionInputs(
            [fine], [coarse_file(tmp_path, seen(), origin=origin)], correct_shift=correct_shift
        )
        return read(fuse(inputs, tmp_path / "o", progress=log).layers[0])[:, 24:-24, 24:-24]

    aligned, off = fused((WEST, NORTH), False), (WEST + 1.4 * SIZE, NORTH + 0.6 * SIZE)
    corrected = fused(off, True)
    assert not log.warnings
    assert rmse(corrected, aligned) < 0.05 * rmse(fused(off, False), aligned)


@needs_sites
@pytest.mark.parametrize(
    ("fine", "coarse"),
    [
        ("boreas/fine/fine_2001-07-11.tif", "boreas/coarse/coarse_2001-07-11.tif"),
        ("gwydir/fine/fine_2004-11-26.tif", "gwydir/coarse/coarse_2004-12-28.tif"),
        ("shennongjia/fine/fine_2015-10-14.tif", "shennongjia/coarse/MOD13Q1.A2015273.NDVI.tif"),
    ],
)
def test_real_images_come_back_to_one_place(tmp_path, fine, coarse):
    corners = []
    for columns, rows in ((0, 0), (-2, 1.5), (1.3, -2)):
        moved = gdal.Translate(str(tmp_path / "moved.tif"), str(SITES / coarse))
        west, size, _, north, _, _ = moved.GetGeoTransform()
        moved.SetGeoTransform((west + columns * size, size, 0, north - rows * size, 0, -size))
        moved = None
        coregistration(tmp_path / "moved.tif", str(tmp_path / "o.tif"), [SITES / fine])
        corners.append(gdal.Open(str(tmp_path / "o.tif")).GetGeoTransform()[::3])
    assert np.hypot(*np.subtract(corners, corners[0]).T).max() < 0.1 * size


def test_the_report_gives_the_shift_and_plots_the_check(tmp_path, class_map):
    coarse, report = coarse_file(tmp_path, seen(0.3, (0.5, 0))), tmp_path / "r.html"
    settings = CoregistrationSettings(check_class="10")
    found = coregistration(coarse, tmp_path / "a.tif", (), class_map, settings, report)
    page = report.read_text(encoding="utf-8")
    stated = re.search(r"Shift in columns.*?number>([-\d.]+)<", page)[1]
    assert float(stated) == pytest.approx(found.registration.shift[0], abs=1e-3) and "<img" in page
