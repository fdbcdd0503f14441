"""What lies beyond a stated limit is refused before any work, by every algorithm."""

from pathlib import Path

import numpy as np
import pytest
from fault_support import INPUTS, READERS, listed
from osgeo import gdal

from support import write

CLASS_MAPS = [
    *((name, key) for name in INPUTS for key, role in INPUTS[name].items() if "class" in role),
    ("unmixingfusion", "CLASS_MAP"),
    ("coregistration", "CLASS_MAP"),
]


@pytest.mark.parametrize("name", INPUTS)
def test_every_number_is_held_to_its_limits(trial, name):
    run = trial(name)
    for one in run.algorithm.parameterDefinitions():
        if one.type() == "number":
            for value in (one.minimum() - 1, 2 * one.maximum() + 1, "inf", "nan", "1,5"):
                assert one.name() in run.refusal(**{one.name(): value})


@pytest.mark.parametrize(
    ("name", "key", "value", "words"),
    [
        *(
            (name, "DATES", "0001-01-01/9999-01-01/1", "5000")
            for name in ("changefusion", "softfusion", "unmixingfusion", "validatefusion")
        ),
        ("tunefusion", "CLASS_COUNTS", "100000", "between 1 and 255"),
        ("tunefusion", "CLASS_COUNTS", "inf", "CLASS_COUNTS"),
        ("tunefusion", "WINDOWS", "100001", "between 0 and 201"),
        ("tunefusion", "PSF_SIGMAS", "1e9", "between 0 and 3"),
        ("tunefusion", "WINDOWS", list(range(1, 4000, 2)), "between 1 and 1000"),
        ("changefusion", "MINIMUM", "inf", "MINIMUM"),
        ("unmixingfusion", "MINIMUM", "inf", "MINIMUM"),
        ("spectralunmixing", "WEIGHTS", "1,inf,1", "WEIGHTS"),
        ("spectralunmixing", "BANDS", "1-99999999999", "99999999999"),
    ],
)
def test_lists_are_held_to_theirs(trial, name, key, value, words):
    assert words in trial(name).refusal(**{key: value})


@pytest.mark.parametrize(("name", "key"), CLASS_MAPS)
@pytest.mark.parametrize("step", [0.37, 1])
def test_a_continuous_raster_is_no_class_map(trial, tmp_path, name, key, step):
    heights = write(tmp_path / "heights.tif", step * np.arange(64 * 80).reshape(64, 80))
    alone = {"FINE": None} if key == "CLASS_MAP" else {}
    assert "heights.tif is not a class map" in trial(name).refusal(**{key: heights}, **alone)


@pytest.mark.parametrize("name", READERS)
def test_an_absurdly_large_raster(trial, name):
    """A trillion pixels in a few bytes, as a slip in gdalbuildvrt or gdalwarp gives."""
    run = trial(name)
    for role in set(INPUTS[name].values()) - {"endmembers"}:
        for path in listed(run.site.files[role]):
            small = gdal.Open(path)
            side = 250_000 if "coarse" in role else 10**6
            huge = gdal.GetDriverByName("VRT").Create("", side, side, small.RasterCount)
            huge.SetGeoTransform(small.GetGeoTransform())
            huge.SetProjection(small.GetProjection())
            for number in range(1, small.RasterCount + 1):
                huge.GetRasterBand(number).SetDescription(
                    small.GetRasterBand(number).GetDescription()
                )
            del small
            Path(path).write_text(huge.GetMetadata("xml:VRT")[0])
    assert "limit" in run.refusal(checks=60)
