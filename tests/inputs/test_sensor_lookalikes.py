"""Files that only resemble a sensor's product are neither scaled nor masked as one."""

import pytest
from export_support import check_understood, understood
from product_support import CLEAR
from sensor_support import DAY, as_stack

from support import write
from tempofuse.core.errors import InputError
from tempofuse.core.inputs.series import open_image


@pytest.mark.parametrize(
    ("stem", "names"),
    [
        ("s2", ["red", "nir"]),
        ("hyperspectral", [f"B{number}" for number in range(1, 16)]),
        ("modis_ndvi", [""]),
        ("LC08_199024_ratio_B5_B4", [""]),
    ],
)
def test_a_name_that_only_hints_at_a_sensor_scales_nothing(tmp_path, stem, names):
    path = as_stack(tmp_path, f"{stem}_{DAY}", names, [[9000]] * len(names))
    image = open_image(path)
    assert (image.read(image.grid.window) == 9000).all()


def test_a_quality_layer_alone_is_no_series(tmp_path):
    with pytest.raises(InputError, match=r"holds no imagery.*QA_PIXEL.* is a quality layer"):
        understood([write(tmp_path / "LC08_199024_20200601_QA_PIXEL.tif", [[1]], dtype="uint16")])


@pytest.mark.parametrize(
    ("name", "bands", "value", "dtype", "is_warned"),
    [
        ("MOD09GA", ["b1", "b2", "b3", "b4"], 500, "int16", False),
        ("MOD11A1_LST_Day", [""], 27, "int16", False),
        ("MOD13Q1_NDVI", [""], 70, "uint8", True),
        ("MOD13Q1_NDVI", [""], 7e7, "float32", True),
        ("L8_B4", [""], 9000, "uint16", True),
    ],
)
def test_what_is_not_the_products_counts_is_left_as_stored(
    tmp_path, log, name, bands, value, dtype, is_warned
):
    image = open_image(
        as_stack(tmp_path, f"{name}_{DAY}", bands, [[value]] * len(bands), dtype), progress=log
    )
    assert (image.read(image.grid.window) == value).all()
    assert any("left as they are stored" in warning for warning in log.warnings) == is_warned


def test_an_fmask_of_classes_is_not_read_as_hls_bits(tmp_path, log):
    path = as_stack(tmp_path, DAY, ["ndvi", "fmask"], [[5, 5], [1, 2]])
    check_understood([path], {DAY: {"ndvi": [5, 5]}}, log)
    assert "not applied" in log.warnings[0]


def test_another_sensors_mask_and_a_backup_folder_are_not_used(tmp_path):
    write(tmp_path / f"S2_{DAY}_NDVI.tif", [[0.5]])
    write(tmp_path / "LC08_199024_20200601_QA_PIXEL.tif", [[CLEAR | 8]], dtype="uint16")
    write(tmp_path / "Backup" / "LC08_199024_20200609_SR_B4.tif", [[9000]], dtype="uint16")
    check_understood([tmp_path], {DAY: {"ndvi": 0.5}})
