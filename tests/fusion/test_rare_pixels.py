"""Small parts of an image that a sample misses, and borders that spoil a score."""

import numpy as np
import pytest
from export_support import RED_NIR, coarse, ndvi, reflectance, tidy_coarse, tidy_fine

from support import NORTH, WEST, block_means, read, rmse, write
from tempofuse.core.fusion.change.method import ChangeSettings
from tempofuse.core.fusion.scene import FusionInputs
from tempofuse.core.jobs.assessment import AssessmentSettings, assess
from tempofuse.core.jobs.change_fusion import change_fusion
from tempofuse.core.jobs.unmixing_fusion import unmixing_fusion
from tempofuse.core.jobs.vegetation_index import vegetation_index
from tempofuse.core.raster.sampling import sample_windows
from tempofuse.core.raster.window import Window

JUNE, JULY = "2020-06-01", "2020-07-01"
SIZE = AssessmentSettings(coarse_pixel_size=240)


@pytest.mark.parametrize("side", [3, 9])
def test_a_small_lake_keeps_its_negative_values(tmp_path, side):
    def land(days):
        values = ndvi(0) + days / 1500
        values[42 : 42 + side, 42 : 42 + side] = -0.4
        return values

    inputs = FusionInputs([tidy_fine(tmp_path, land(0), ())], tidy_coarse(tmp_path, land, ()))
    (path,) = change_fusion(inputs, tmp_path / "out", JULY).layers
    assert read(path)[0, 43, 43] == pytest.approx(-0.4, abs=0.05)
    (path,) = change_fusion(inputs, tmp_path / "out", JULY, ChangeSettings(minimum=[0])).layers
    assert read(path).min() == 0


def test_unmixing_says_how_much_of_the_coarse_image_it_fills(tmp_path, log):
    values = coarse(reflectance(0)[2:])
    values[:, :6] = np.nan
    other = write(tmp_path / f"c_{JUNE}.tif", values, 240, names=RED_NIR)
    unmixing_fusion(FusionInputs([tidy_fine(tmp_path)], [other]), tmp_path / "out", progress=log)
    assert f"50% of {other} is cloud" in log.warnings[0]


@pytest.mark.parametrize("fusion", [unmixing_fusion, change_fusion])
def test_a_clear_part_between_the_sampled_places_is_found(tmp_path, fusion):
    area = Window(0, 0, 1152, 1152)
    sampled = sample_windows(area, 81) + sample_windows(area, 64)
    clear = next(one for one in area.tiles(64) if not any(one & other for other in sampled))
    truth = np.tile(reflectance(0)[2:], (12, 12))
    values = np.full_like(truth, np.nan)
    values[clear.within(area)] = truth[clear.within(area)]
    inputs = FusionInputs([tidy_fine(tmp_path, values)], tidy_coarse(tmp_path, lambda _: truth))
    (path,) = fusion(inputs, tmp_path / "out", JULY).layers
    assert rmse(read(path), values) < 0.003


def test_a_finer_reference_is_averaged(tmp_path):
    sharp = reflectance(0) + np.random.default_rng(0).normal(0, 0.02, (4, 96, 96))
    made, truth = (
        write(tmp_path / "a.tif", block_means(sharp, 3), 90),
        write(tmp_path / "b.tif", sharp),
    )
    assert assess(made, truth, settings=SIZE).mean.rmse < 1e-6


@pytest.mark.parametrize("which", [0, 1])
def test_even_a_thin_border_of_zeros_is_warned_of(tmp_path, log, which):
    images = [np.tile(ndvi(0), (12, 12)) for _ in range(2)]
    images[which][:, -1] = 0
    paths = [write(tmp_path / f"{name}.tif", values) for name, values in zip("ab", images)]
    assess(*paths, settings=SIZE, progress=log)
    (warning,) = log.warnings
    assert warning.startswith(paths[which]) and "0 in every band" in warning


def test_a_reference_that_was_an_input_is_named(tmp_path, log):
    fine = tidy_fine(tmp_path)
    truth = write(tmp_path / f"truth_{JULY}.tif", reflectance(30)[2:], names=RED_NIR)
    june, july = change_fusion(FusionInputs([fine], tidy_coarse(tmp_path)), tmp_path / "a").layers
    assess(july, truth, progress=log)
    assert not log.warnings
    indices = [
        vegetation_index([p], tmp_path / f"{i}.tif").layers[0] for i, p in enumerate((june, fine))
    ]
    for made, reference in ((june, fine), indices):
        assess(made, reference, progress=log)
        assert log.warnings.pop().startswith(f"{reference}, or another fine image of its date, was")


@pytest.mark.parametrize("is_cloudy_here", [False, True])
def test_unmixing_judges_clouds_over_the_fine_image_of_a_wide_coarse_one(
    tmp_path, log, is_cloudy_here
):
    values = np.random.default_rng(0).uniform(0.1, 0.5, (2, 12, 12)).repeat(8, 1).repeat(8, 2)
    wide = np.full((2, 100, 100), np.nan)
    wide[:, 40:52, 30:42] = block_means(values, 8)
    wide[:, 40 : 40 + 6 * is_cloudy_here] = np.nan
    fine = write(tmp_path / "f_2020-06-01.tif", values)
    coarse = write(tmp_path / "c_2020-06-01.tif", wide, 240, (WEST - 30 * 240, NORTH + 40 * 240))
    result = unmixing_fusion(FusionInputs([fine], [coarse]), tmp_path / "out", progress=log)
    assert np.isfinite(read(result.layers[0])).all()
    told = [line[:15] for line in log.warnings if "is cloud or no data here" in line]
    assert told == ["2020-06-01: 50%"] * is_cloudy_here
