"""Rasters of format 1, built with GDAL alone, must open whole in every later version."""

import json
from datetime import date

import numpy as np
import pytest
from osgeo import gdal
from swath_support import whole

from support import NORTH, WEST, wkt, write
from tempofuse.core.dates import Period
from tempofuse.core.inputs.series import open_as_stated, open_image
from tempofuse.core.jobs.assessment import assess
from tempofuse.core.raster.class_map import read_legend
from tempofuse.core.report.appearance import appearances

LAYOUT = "TILED=YES", "INTERLEAVE=BAND", "COMPRESS=DEFLATE"
COMMON = {"TEMPOFUSE_FORMAT": "1", "TEMPOFUSE_KIND": "image", "TIFFTAG_SOFTWARE": "TempoFuse 1.0.0"}
DATED = {
    **COMMON,
    "DATE": "2004-09-04",
    "TEMPOFUSE_FIRST_DAY": "2004-08-28",
    "TEMPOFUSE_LAST_DAY": "2004-09-12",
}
BAND_FACTS = {
    "TEMPOFUSE_PRODUCT_TYPE": "MER_FR__1P",
    "TEMPOFUSE_SENSOR_BAND": "7",
    "TEMPOFUSE_SOLAR_FLUX": "1530.5",
}
VALUES = np.random.default_rng(0).uniform(0.1, 0.5, (2, 12, 16)).astype("float32")
VALUES[:, 3, 4] = np.nan


def stored_image(path, metadata, **place):
    write(path, VALUES, names=["red", "nir"], nodata=np.nan, options=LAYOUT, **place)
    dataset = gdal.Open(str(path), gdal.GA_Update)
    dataset.SetMetadata({**DATED, **metadata})
    for number, wavelength in enumerate(("665", "865"), 1):
        band = dataset.GetRasterBand(number)
        band.SetMetadata({"wavelength": wavelength, "wavelength_units": "nm", **BAND_FACTS})
        band.SetUnitType("mW/(m^2.sr.nm)")
    return dataset


def check_bands_and_date(image):
    assert image.period == Period(date(2004, 8, 28), date(2004, 9, 12))
    assert [(band.name, band.wavelength) for band in image.bands] == [("red", 665), ("nir", 865)]
    assert image.bands[0].unit == "mW/(m^2.sr.nm)"
    assert dict(image.bands[0].metadata).items() >= BAND_FACTS.items()
    np.testing.assert_array_equal(whole(image), VALUES)


def test_a_fused_image_with_angles_at_tie_points(tmp_path):
    ties = {
        "grid": [16, 12, [WEST, 30, 0, NORTH, 0, -30], wkt("EPSG:32631")],
        "offset": [0.5, 0.5],
        "step": [15, 11],
        "cyclic": False,
        "values": [[30, 45], [41, 56]],
    }
    facts = {
        "TEMPOFUSE_ALGORITHM": "unmixingfusion",
        "TEMPOFUSE_COARSE_PIXEL_SIZE": "300",
        "TEMPOFUSE_TIE_POINTS": json.dumps({"sun_zenith": ties}),
    }
    path = tmp_path / "renamed.tif"
    stored_image(path, facts)
    image = open_image(path)
    check_bands_and_date(image)
    assert image.metadata["TEMPOFUSE_ALGORITHM"] == "unmixingfusion"
    np.testing.assert_allclose(whole(image, "sun_zenith"), 30 + np.indices((12, 16)).sum(axis=0))
    truth = write(tmp_path / "truth.tif", VALUES + 0.01, names=["red", "nir"])
    ergas = 100 * 30 / 300 * np.sqrt(np.mean((0.01 / np.nanmean(VALUES + 0.01, (1, 2))) ** 2))
    assert assess(path, truth).ergas_fine == pytest.approx(ergas, rel=1e-3)


def test_a_swath_with_its_layers_appended(tmp_path):
    rows, columns = np.indices((12, 16))
    layers = {"sun_zenith": 40 + rows, "flags": 16 * (columns > 4), "repeats": 0 * rows}
    places = {"longitude": 5.1234567 + 0.004 * columns, "latitude": 52.7654321 - 0.003 * rows}
    for name, exact in places.items():
        layers[name] = exact.astype("float32")
        layers[f"{name} remainder"] = exact - layers[name]
    path, inner = tmp_path / "renamed.tif", tmp_path / "inner.tif"
    write(inner, list(layers.values()), None, crs=None, names=list(layers), options=LAYOUT)
    corners = [gdal.GCP(5.12 + 0.004 * x, 52.77 - 0.003 * y, 0, x, y) for x, y in np.ndindex(2, 2)]
    stored_image(path, {}, size=None, crs=None).SetGCPs(corners, wkt("EPSG:4326"))
    span = f"{path.stat().st_size}_{inner.stat().st_size}"
    path.write_bytes(path.read_bytes() + inner.read_bytes())
    inner.unlink()
    gdal.Open(str(path), gdal.GA_Update).SetMetadataItem("TEMPOFUSE_LAYERS", span)
    image = open_image(path)
    check_bands_and_date(image)
    found = image.swath.coordinates(image.grid.window)
    np.testing.assert_allclose(found, list(places.values()), rtol=0, atol=1e-10)
    assert sorted(image.extras) == ["flags", "sun_zenith"]
    for name in image.extras:
        np.testing.assert_array_equal(whole(image, name), layers[name])


def test_a_class_map(tmp_path):
    names = {"TEMPOFUSE_CLASS_1": "Wheat", "TEMPOFUSE_CLASS_7": "水, open"}
    metadata = {**COMMON, "TEMPOFUSE_KIND": "classes", **names}
    path = write(tmp_path / "c.tif", [[1, 7, 0]], dtype="uint8", nodata=0, metadata=metadata)
    table, dataset = gdal.ColorTable(), gdal.Open(path, gdal.GA_Update)
    table.SetColorEntry(1, (200, 180, 20, 255))
    table.SetColorEntry(7, (0, 0, 250, 255))
    dataset.GetRasterBand(1).SetColorTable(table)
    del dataset
    np.testing.assert_array_equal(whole(open_as_stated(path)), [[[1, 7, np.nan]]])
    assert read_legend(open_as_stated(path))[0] == {1: "Wheat", 7: "水, open"}
    (look,) = appearances([path])
    assert look.classes == {1: ("Wheat", (200, 180, 20)), 7: ("水, open", (0, 0, 250))}


@pytest.mark.parametrize("kind", ["fraction", "error"])
def test_the_kind_chooses_the_ramp(tmp_path, kind):
    path = write(tmp_path / "a.tif", VALUES[0], metadata={**COMMON, "TEMPOFUSE_KIND": kind})
    assert appearances([path])[0].ramp == kind
