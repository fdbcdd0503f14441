"""Sentinel-2's bands, dates and offset in clips, exports and loose band files."""

import numpy as np
import pytest
from export_support import check_understood, understood
from sensor_support import COUNTS, DAY, MASKED, NAN, S2_ID, as_stack

from support import write
from tempofuse.core.errors import InputError


@pytest.mark.parametrize(
    ("stem", "bands", "metadata", "red", "expected", "is_doubted"),
    [
        ("clip_20221005", "B4 B8", {"PROCESSING_BASELINE": "04.00"}, 1500, 0.05, False),
        ("clip_20190601", "B4 B8", {"PROCESSING_BASELINE": "05.00"}, 1500, 0.05, False),
        ("clip_20190601", "B4 B8", {"PROCESSING_BASELINE": "02.12"}, 1500, 0.15, False),
        (
            "S2B_MSIL2A_20190601T105031_N0500_R051_T31UEQ_20230101T000000",
            "B4 B8",
            {},
            1500,
            0.05,
            False,
        ),
        (S2_ID, "B4 B8", {}, 500, 0.05, False),
        (S2_ID, "B4 B8", {}, 1500, 0.15, True),
        ("S2_20200601", "B4 B8", {}, 1500, 0.15, False),
        ("S2_20230601", "B04 B08", {}, 1500, 0.05, True),
        ("S2_20230601", "B04 B08", {}, 500, 0.05, False),
        ("S2_harmonized_20230601", "B04 B08", {}, 1500, 0.15, True),
    ],
)
def test_the_sentinel2_offset(tmp_path, log, stem, bands, metadata, red, expected, is_doubted):
    values, names = [[[red]], [[4000]]], bands.split()
    path = write(tmp_path / f"{stem}.tif", values, names=names, metadata=metadata, dtype="uint16")
    (found,) = understood([path], log).values()
    assert found["red"].item() == pytest.approx(expected)
    assert any("offset of 1000" in warning for warning in log.warnings) == is_doubted


def test_a_clip_saved_by_gdal_keeps_sentinel2s_date_and_offset(tmp_path):
    names = [f"B{number}, central wavelength {nm} nm" for number, nm in ((4, 665), (8, 842))]
    facts = {"PROCESSING_BASELINE": "04.00", "PRODUCT_START_TIME": "2022-10-05T11:54:11.024Z"}
    path = write(
        tmp_path / "a.tif", [[[1500]], [[5000]]], names=names, metadata=facts, dtype="uint16"
    )
    check_understood([path], {"2022-10-05": {"red": 0.05, "nir": 0.4}})


def test_one_dark_date_settles_the_offset_of_its_folder(tmp_path):
    for day, red in (("2023-06-01", 400), ("2023-07-01", 1500)):
        as_stack(tmp_path, f"S2_{day}", ["B04"], [[red]])
    check_understood([tmp_path], {"2023-06-01": {"red": 0.04}, "2023-07-01": {"red": 0.15}})


@pytest.mark.parametrize(("dtype", "factor"), [("float32", 1), ("uint16", 65536), ("uint8", 256)])
def test_copernicus_browser_files(tmp_path, dtype, factor):
    stem = tmp_path / f"{DAY}-00_00_{DAY}-23_59_Sentinel-2_L2A"
    write(f"{stem}_B04_(Raw).tiff", [[[0.125 * factor] * 2], [[1, 0]]], dtype=dtype)
    write(f"{stem}_B08_(Raw).tiff", [[0.5 * factor] * 2], dtype=dtype)
    write(f"{stem}_True_color.tiff", np.ones((3, 1, 2)), dtype=dtype)
    check_understood([tmp_path], {DAY: {"red": [0.125, NAN], "nir": [0.5, NAN]}})


def test_scenes_in_dated_folders(tmp_path):
    for name, values in zip(("B04", "B08", "SCL"), (*COUNTS, [4, 8])):
        write(tmp_path / "S2A_31UFS_20230601_0_L2A" / f"{name}.tif", [values], dtype="uint16")
    check_understood([tmp_path], {"2023-06-01": MASKED})


def test_all_the_bands_of_a_sentinel2_scene_get_one_offset(tmp_path):
    for name, count in (("B04", 1500), ("B8A", 5000), ("B11", 3000)):
        write(tmp_path / f"S2_2022-06-01_{name}.tif", [[count]], dtype="uint16")
    check_understood([tmp_path], {"2022-06-01": {"red": 0.05, "swir1": 0.2, "nir": 0.4}})


@pytest.mark.parametrize("folder", ["hls_comparison", "to_be_harmonized", "from_L1C"])
def test_no_folder_overrules_esas_file_name(tmp_path, folder):
    path = write(tmp_path / folder / "T31UFS_20220601T105631_B04_10m.tif", [[1500]], dtype="uint16")
    check_understood([path], {"2022-06-01": {"red": 0.05}})


def test_one_old_scenes_dark_pixels_say_nothing_of_anothers(tmp_path):
    for day, count in (("20200601", 500), ("20210601", 1500)):
        write(tmp_path / f"T31UFS_{day}T105631_B04_10m.tif", [[count]], dtype="uint16")
    with pytest.raises(InputError, match=r"20210601.*with and without an offset"):
        understood([tmp_path])
