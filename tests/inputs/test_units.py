"""Series in different units are converted where the units are known, and never by a guess."""

import pytest
from export_support import RED_NIR, coarse, ndvi, reflectance
from osgeo import gdal
from product_support import stored_landsat

from support import read, rmse, write
from tempofuse.core.errors import InputError
from tempofuse.core.fusion.scene import FusionInputs
from tempofuse.core.jobs.change_fusion import change_fusion
from tempofuse.core.jobs.clean_series import clean_series
from tempofuse.core.jobs.soft_fusion import soft_fusion

DAY = "2020-06-01"
CELSIUS = 45 - 30 * ndvi(0)


def pair(folder, fine, other, units=("", ""), day=DAY, **options):
    paths = (
        write(folder / f"f_{DAY}.tif", fine, **options),
        write(folder / f"c_{day}.tif", coarse(other), 240, **options),
    )
    for path, unit in zip(paths, units):
        dataset = gdal.Open(path, gdal.GA_Update)
        dataset.GetRasterBand(1).SetUnitType(unit)
    return [paths[0]], [paths[1]]


@pytest.mark.parametrize(
    ("values", "unit"), [(CELSIUS + 273.15, "Kelvin"), (CELSIUS * 1.8 + 32, "degF")]
)
def test_known_temperature_units_are_converted(tmp_path, values, unit):
    inputs = FusionInputs(*pair(tmp_path, CELSIUS, values, ("°C", unit)))
    (path,) = soft_fusion(inputs, tmp_path / "out").layers
    assert read(path).mean() == pytest.approx(CELSIUS.mean(), abs=0.02)


def test_a_users_offset_is_not_applied_twice(tmp_path):
    series = pair(tmp_path, CELSIUS, CELSIUS + 273.15, ("degC", "K"))
    (path,) = soft_fusion(FusionInputs(*series, coarse_offset=-273.15), tmp_path / "out").layers
    assert read(path).mean() == pytest.approx(CELSIUS.mean(), abs=0.02)


def test_landsat_temperature_that_a_user_made_celsius_meets_modis_counts(tmp_path):
    fine = write(tmp_path / "LC08_199024_20200601.tif", CELSIUS, names=["ST_B10"])
    counts = coarse(CELSIUS + 273.15) * 50
    other = write(tmp_path / f"c_{DAY}.tif", counts, 240, names=["LST_Day_1km"], dtype="uint16")
    (path,) = soft_fusion(FusionInputs([fine], [other]), tmp_path / "out").layers
    assert read(path).mean() == pytest.approx(CELSIUS.mean(), abs=0.03)


@pytest.mark.parametrize(
    ("fine", "other", "day"),
    [
        (CELSIUS, CELSIUS + 273.15, "2020-07-01"),
        (CELSIUS, CELSIUS * 1.8 + 32, "2020-07-01"),
        (stored_landsat(reflectance(0)[2:]), reflectance(30)[2:] * 1e4, "2020-07-01"),
        (reflectance(0)[2:] * 1e4 + 1000, reflectance(0)[2:] * 1e4, DAY),
    ],
)
def test_an_offset_or_small_factor_stops_soft_fusion_and_warns_change_fusion(
    tmp_path, log, fine, other, day
):
    series = pair(tmp_path, fine, other, day=day)
    with pytest.raises(InputError, match=r"f_2020.*c_2020.*units seem to differ"):
        soft_fusion(FusionInputs(*series), tmp_path / "out")
    assert soft_fusion(FusionInputs(*series, coarse_offset=0), tmp_path / "out").layers
    change_fusion(FusionInputs(*series), tmp_path / "out", progress=log)
    assert any("units seem to differ" in warning for warning in log.warnings)


def test_clean_series_names_its_own_parameter_where_units_differ(tmp_path, log):
    fine, coarse = pair(tmp_path, CELSIUS, CELSIUS * 1.8 + 32)
    clean_series(fine, tmp_path / "out", coarse=coarse, progress=log)
    assert any("offset of INPUT or COARSE" in warning for warning in log.warnings)


def test_a_season_is_not_taken_for_other_units(tmp_path, log):
    series = pair(tmp_path, CELSIUS + 255, CELSIUS + 280, day="2020-08-01")
    soft_fusion(FusionInputs(*series), tmp_path / "out", progress=log)
    assert not log.warnings


def test_no_scale_is_proposed_from_magnitudes(tmp_path):
    series = pair(tmp_path, stored_landsat(reflectance(0)[2:]), reflectance(0)[2:], names=RED_NIR)
    with pytest.raises(InputError, match="documentation") as caught:
        soft_fusion(FusionInputs(*series), tmp_path / "out")
    assert "0.000" not in str(caught.value)


def test_two_series_of_counts_still_fuse_when_only_one_is_recognised(tmp_path, log):
    fine = write(tmp_path / f"f_{DAY}.tif", ndvi(0) * 1e4, dtype="int16")
    other = write(tmp_path / f"MYD13Q1_NDVI_{DAY}.tif", coarse(ndvi(0)) * 1e4, 240, dtype="int16")
    (path,) = soft_fusion(FusionInputs([fine], [other]), tmp_path / "out", DAY, progress=log).layers
    assert rmse(read(path), ndvi(0)[None] * 1e4) < 700
    assert any("left in counts" in warning for warning in log.warnings)
