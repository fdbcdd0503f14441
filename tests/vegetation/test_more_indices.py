"""The broad-band indices, and the standard error of an index."""

import numpy as np
import pytest

from support import band_names, read, write
from tempofuse.core.errors import InputError
from tempofuse.core.jobs.index_bands import Index
from tempofuse.core.jobs.vegetation_index import IndexSettings, vegetation_index

# Sentinel-2's bands by wavelength, with a value of its own in each.
CROP = {443: 0.02, 492: 0.04, 560: 0.09, 665: 0.05, 704: 0.13, 740: 0.33, 783: 0.41, 865: 0.45}
CROP |= {1614: 0.21, 2202: 0.11}
BY_HAND = {
    Index.EVI: 2.5 * 0.40 / (0.45 + 0.30 - 0.30 + 1),
    Index.EVI2: 2.5 * 0.40 / (0.45 + 0.12 + 1),
    Index.SAVI: 1.5 * 0.40 / (0.50 + 0.5),
    Index.NDRE: 0.32 / 0.58,
    Index.NDWI: -0.36 / 0.54,
    Index.NDMI: 0.24 / 0.66,
    Index.NBR: 0.34 / 0.56,
}
NAMED = {"swir2": 2202, "nir": 865, "red edge": 704, "blue": 492, "swir1": 1614, "red": 665}
NAMED |= {"green": 560}


def pixel(values):
    return np.array(list(values))[:, None, None]


@pytest.mark.parametrize("index", BY_HAND, ids=lambda index: index.name)
def test_each_by_wavelength_and_by_name(tmp_path, index):
    for path in (
        write(tmp_path / "a.tif", pixel(CROP.values()), wavelengths=list(CROP)),
        write(tmp_path / "b.tif", pixel(map(CROP.get, NAMED.values())), names=list(NAMED)),
    ):
        (made,) = vegetation_index([path], tmp_path / "index.tif", IndexSettings(index)).layers
        assert band_names(made) == [index.name]
        assert read(made).item() == pytest.approx(BY_HAND[index], abs=1e-6)


@pytest.mark.parametrize("index", [Index.EVI, Index.EVI2, Index.SAVI], ids=lambda index: index.name)
def test_counts_are_refused_where_a_scale_does_not_cancel(tmp_path, index):
    path = write(tmp_path / "a.tif", 1e4 * pixel(CROP.values()), wavelengths=list(CROP))
    with pytest.raises(InputError, match=r"a\.tif .* Set INPUT_SCALE"):
        vegetation_index([path], tmp_path / "i.tif", IndexSettings(index))
    vegetation_index([path], tmp_path / "i.tif", IndexSettings(index, input_scale=1e-4))
    assert read(tmp_path / "i.tif").item() == pytest.approx(BY_HAND[index], abs=1e-6)


def test_a_missing_band_is_named_and_evi_has_no_value_on_snow(tmp_path):
    path = write(tmp_path / "a.tif", pixel([0.9, 0.85, 0.7]), names=["blue", "red", "nir"])
    with pytest.raises(InputError, match=r"NBR needs a band at about 2200 nm.*nir:1,swir2:2\)"):
        vegetation_index([path], tmp_path / "i.tif", IndexSettings(Index.NBR))
    vegetation_index([path], tmp_path / "i.tif", IndexSettings(Index.EVI))
    assert np.isnan(read(tmp_path / "i.tif")).all()


def test_the_error_of_ndvi_is_its_spread_under_those_of_the_bands(tmp_path):
    bands, errors = pixel([0.08, 0.35]), pixel([0.01, 0.02])
    image = write(tmp_path / "in/fused_2021-05-01.tif", bands, names=["red", "nir"])
    write(tmp_path / "in/error_2021-05-01.tif", errors[::-1], names=["nir", "red"])
    result = vegetation_index([image], tmp_path / "out")
    red, nir = np.random.default_rng(0).normal(bands[:, 0], errors[:, 0], (2, 100_000))
    assert read(result.errors[0]).item() == pytest.approx(np.std((nir - red) / (nir + red)), 0.02)
    assert [path.name for path in (tmp_path / "out").glob("*.tif")] == ["ndvi_2021-05-01.tif"]
    again = vegetation_index([image], tmp_path / "out", IndexSettings(standard_error=False))
    assert again.errors == list((tmp_path / "out" / "errors").iterdir()) == []
