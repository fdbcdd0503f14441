"""Int16 with a scale, and cloud-optimised files with overviews."""

import numpy as np
import pytest
from made_sites import Sensor, day_of, farmland, write_site
from osgeo import gdal

from support import Log, block_means, read, write
from tempofuse.core.errors import Cancelled
from tempofuse.core.fusion.change.method import ChangeSettings
from tempofuse.core.fusion.scene import FusionInputs
from tempofuse.core.jobs.change_fusion import change_fusion
from tempofuse.core.jobs.soft_fusion import soft_fusion
from tempofuse.core.jobs.unmixing_fusion import unmixing_fusion
from tempofuse.core.jobs.vegetation_index import IndexSettings, vegetation_index
from tempofuse.core.raster.writing.storage import DataType, Storage

DAYS = [day_of(150), day_of(166), day_of(182)]
SMALL = Storage(DataType.INT16)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    land = farmland(1, 576)
    images = {day: land(150 + 16 * n) for n, day in enumerate(DAYS)}
    return FusionInputs(*write_site(tmp_path_factory.mktemp("site"), images, Sensor(12), DAYS[1:2]))


def physical(path):
    """By GDAL's own unscaling."""
    plain = gdal.Translate("", path, format="MEM", unscale=True, outputType=gdal.GDT_Float32)
    values = plain.ReadAsArray()
    return np.where(values == -32768, np.nan, values)


@pytest.mark.parametrize("job", [soft_fusion, unmixing_fusion, change_fusion])
def test_int16_is_float32_to_within_half_a_step(job, inputs, tmp_path):
    (full,) = job(inputs, tmp_path / "a", DAYS[1:2]).layers
    (small,) = job(inputs, tmp_path / "b", DAYS[1:2], storage=SMALL).layers
    dataset = gdal.Open(small)
    band = dataset.GetRasterBand(2)
    assert (band.DataType, band.GetScale(), band.GetNoDataValue()) == (gdal.GDT_Int16, 1e-4, -32768)
    np.testing.assert_allclose(physical(small), read(full), atol=5.1e-5)
    assert gdal.VSIStatL(small).size < 0.55 * gdal.VSIStatL(full).size


def test_each_band_gets_its_own_scale_and_gaps_stay_gaps(tmp_path):
    fine = np.random.default_rng(0).uniform(0.9, 1, (2, 48, 48)) * [[[0.3]], [[320]]]
    names = ["red", "temperature"]
    coarse = write(tmp_path / "c_2020-06-01.tif", block_means(fine, 12)[:, :3], 360, names=names)
    fine[:, -2:] = np.nan
    inputs = FusionInputs([write(tmp_path / "f_2020-06-01.tif", fine, names=names)], [coarse])
    settings = ChangeSettings(standard_error=True)
    result = change_fusion(inputs, tmp_path / "out", "", settings, storage=SMALL)
    found = physical(result.layers[0])
    np.testing.assert_allclose(found[0], fine[0], atol=5.1e-5)
    np.testing.assert_allclose(found[1], fine[1], atol=0.0101)
    assert np.array_equal(np.isnan(physical(result.errors[0])), np.isnan(fine))


def test_a_value_that_does_not_fit_is_told(tmp_path, log):
    spike = np.full((64, 64), 0.2)
    spike[0, 0] = 9
    coarse = write(tmp_path / "c_2020-06-01.tif", np.full((4, 4), 0.2), 480)
    inputs = FusionInputs([write(tmp_path / "f_2020-06-01.tif", spike)], [coarse])
    change_fusion(inputs, tmp_path / "spike", storage=SMALL, progress=log)
    assert "1 values lie beyond what int16 holds" in log.warnings[-1]


@pytest.mark.parametrize("data_type", DataType)
def test_overviews_make_a_valid_cloud_optimised_file(data_type, inputs, tmp_path, qgis_process):
    validator = pytest.importorskip("osgeo_utils.samples.validate_cloud_optimized_geotiff")
    given = {"FINE": inputs.fine, "COARSE": inputs.coarse, "DATES": str(DAYS[1]), "RESUME": "true"}
    given.update(OUTPUT=tmp_path, DATA_TYPE=int(data_type))
    path = qgis_process("changefusion", **given)["LAYER"]
    plain, facts = physical(path), gdal.Open(path).GetMetadata()
    qgis_process("changefusion", **given, OVERVIEWS="true")
    assert validator.validate(path, full_check=True)[:2] == ([], [])
    assert [one.name for one in tmp_path.iterdir()] == [f"fused_{DAYS[1]}.tif"]
    np.testing.assert_array_equal(physical(path), plain)
    dataset = gdal.Open(path)
    band = dataset.GetRasterBand(1)
    assert {key for key in facts if dataset.GetMetadataItem(key) != facts[key]} == {
        "TEMPOFUSE_FINGERPRINT"
    }
    assert band.GetOverviewCount() == 2
    halved = band.GetOverview(0).ReadAsArray() * (band.GetScale() or 1)
    np.testing.assert_allclose(halved, block_means(plain[0], 2), atol=6e-5)


def test_a_stored_series_resumes_and_is_read_back_in_physical_units(inputs, tmp_path):
    both = Storage(DataType.INT16, True)
    change_fusion(inputs, tmp_path / "small", storage=both)
    assert len(change_fusion(inputs, tmp_path / "small", resume=True, storage=both).reused) == 3
    change_fusion(inputs, tmp_path / "full")
    bands = IndexSettings(bands="red:2,nir:3")
    small, full = (
        vegetation_index(
            [tmp_path / name], tmp_path / f"{name}_ndvi", bands, storage=storage
        ).layers[1]
        for name, storage in (("small", both), ("full", Storage()))
    )
    assert np.median(np.abs(physical(small) - read(full))) < 3e-4


def test_a_cancel_while_overviews_are_made_leaves_nothing(inputs, tmp_path):
    progress, cache = Log(), gdal.GetCacheMax()
    progress.is_cancelled = lambda: max(progress.fractions, default=0) > 0.85
    with pytest.raises(Cancelled):
        soft_fusion(inputs, tmp_path, DAYS[1:2], storage=Storage(0, True), progress=progress)
    assert not list(tmp_path.iterdir()) and gdal.GetCacheMax() == cache
