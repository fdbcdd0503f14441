"""Landsat's band numbers and scale in files that a user exported, merged or renamed."""

import pytest
from export_support import check_understood, understood
from osgeo import gdal
from product_support import CLEAR, stored_landsat
from sensor_support import COUNTS, DAY, LANDSAT, MASKED, as_files, as_float_stack, as_stack

from support import write


def test_a_merged_landsat_stack_follows_each_satellites_numbers(tmp_path):
    ids = "1_LE07_199024_20200601", "2_LC08_199024_20200609"
    names = [f"{one}_SR_B{number}" for one in ids for number in (3, 4, 5)]
    path = as_stack(tmp_path, "merged", names, stored_landsat([[0.1], [0.2], [0.3]] * 2))
    first, second = understood([path]).values()
    assert (list(first), list(second)) == (["red", "nir", "swir1"], ["green", "red", "nir"])


def test_landsat_of_no_stated_satellite_is_scaled_but_its_bands_are_not_guessed(tmp_path, log):
    path = as_stack(tmp_path, f"farm_{DAY}", ["SR_B4", "SR_B5"], LANDSAT)
    check_understood([path], {DAY: {"SR_B4": 0.05, "SR_B5": 0.4}}, log)
    assert "LC08 or LE07" in log.warnings[0]
    path = as_stack(tmp_path, "farm_2010-06-01", ["SR_B3", "SR_B4"], LANDSAT)
    check_understood([path], {"2010-06-01": {"red": 0.05, "nir": 0.4}})


def test_landsat_that_a_user_has_scaled_is_not_scaled_again(tmp_path, log):
    names, stem = ["SR_B4", "SR_B5"], "LC08_199024_20200601"
    floats = as_float_stack(tmp_path / "a", stem, names, [[0.05], [0.4]])
    check_understood([floats], {DAY: {"red": 0.05, "nir": 0.4}})
    whole = as_stack(tmp_path / "b", stem, names, COUNTS)
    check_understood([whole], {DAY: {"red": 500, "nir": 4000}}, log)
    assert "do not fit" in log.warnings[0]
    check_understood([whole], {DAY: {"red": 0.05, "nir": 0.4}}, scale=1e-4)


@pytest.mark.parametrize("ending", ["masked", "cloud_masked", "filtered"])
def test_a_band_that_was_masked_is_still_that_band(tmp_path, ending):
    path = tmp_path / f"LC08_L2SP_199026_20200601_20200824_02_T1_SR_B4_{ending}.tif"
    check_understood([write(path, [LANDSAT[0]], dtype="uint16")], {DAY: {"red": 0.05}})


def test_renamed_bands_are_known_by_their_sensors_mask_and_a_vrts_by_its_files(tmp_path):
    values = [*LANDSAT, [CLEAR, CLEAR | 8]]
    renamed = as_stack(tmp_path, f"Landsat8_{DAY}", ["red", "nir", "QA_PIXEL"], values)
    folder = as_files(
        tmp_path / "in",
        "LC08_L2SP_199026_20200601_20200824_02_T1",
        ["SR_B4", "SR_B5", "QA_PIXEL"],
        values,
    )
    gdal.BuildVRT(str(tmp_path / "a.vrt"), [*map(str, sorted(folder.iterdir()))], separate=True)
    for path in (renamed, tmp_path / "a.vrt"):
        check_understood([path], {DAY: MASKED})
