"""Clouds that the masks missed are dropped, and real changes are not."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from made_sites import Sensor, day_of, farmland, noisy, write_site
from osgeo import gdal

from support import SITES, needs_sites, read, rmse, write
from tempofuse.core.errors import InputError
from tempofuse.core.fusion.change.method import ChangeSettings
from tempofuse.core.fusion.scene import FusionInputs
from tempofuse.core.jobs.change_fusion import change_fusion
from tempofuse.core.jobs.clean_series import CleanSettings, clean_series
from tempofuse.core.methods.fusion.screening import TimeSlices, find_spikes, smoothed
from tempofuse.core.raster.tiles import Execution

DAYS = range(150, 191, 2)
FINE_DAYS = (150, 162, 174, 190)
DATE = 170
FAULTS = {
    "cloud": lambda values: 0.7,
    "shadow": lambda values: 0.3 * values,
    "haze": lambda values: 0.8 * values + 0.1,
}


def cover(side, radius=0.15):
    rows, columns = (np.indices((side, side)) + 0.5) / side
    return np.clip(1.6 - np.hypot(rows - 0.4, columns - 0.55) / radius, 0, 1)


def spoilt(values, fault="cloud", radius=0.15):
    share = cover(values.shape[-1], radius)
    return values * (1 - share) + FAULTS[fault](values) * share


def spoil(paths, number, fault="cloud", radius=0.15):
    (path,) = (one for one in paths if str(day_of(number)) in one)
    values = read(path)
    write(path, spoilt(values, fault, radius), 30 * 192 // values.shape[-1])


@pytest.fixture(scope="module")
def ground():
    land = farmland(8, 192)
    return {day_of(number): land(number) for number in DAYS}


def site(folder, images, sensor=None):
    withheld = [day for day in images if day not in map(day_of, FINE_DAYS)]
    return write_site(folder, images, sensor or noisy(8), withheld)


def fuse(fine, coarse, folder, number=DATE, screen=True, **options):
    inputs = FusionInputs(fine, coarse)
    return change_fusion(
        inputs, folder / "out", [day_of(number)], ChangeSettings(screen=screen), **options
    )


def error(fine, coarse, folder, truth, **options):
    return rmse(read(fuse(fine, coarse, folder, **options).layers[0]), truth)


@pytest.fixture(scope="module")
def clean_error(ground, tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    return error(*site(folder, ground), folder, ground[day_of(DATE)])


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("series", "number"), [(0, 174), (1, DATE), (1, 174)])
def test_a_missed_cloud_does_little_harm(tmp_path, ground, clean_error, fault, series, number):
    both = site(tmp_path, ground)
    spoil(both[series], number, fault)
    assert error(*both, tmp_path, ground[day_of(DATE)]) < 1.3 * clean_error


def test_a_small_fine_cloud(tmp_path, ground, clean_error, log):
    fine, coarse = site(tmp_path, ground)
    spoil(fine, 174, radius=0.04)
    assert error(fine, coarse, tmp_path, ground[day_of(DATE)], progress=log) < 1.25 * clean_error
    assert any(re.search(r"drops [1-4]% of .*fine", line) for line in log.details)


def test_a_cloud_in_the_only_fine_image(tmp_path, ground):
    fine, coarse = site(tmp_path, ground)
    spoil(fine, 162)
    given, truth = (fine[1:2], [coarse[6], coarse[10]], tmp_path), ground[day_of(DATE)]
    assert error(*given, truth) < 0.5 * error(*given, truth, screen=False)


def test_without_screening_it_does(tmp_path, ground, clean_error):
    fine, coarse = site(tmp_path, ground)
    spoil(coarse, DATE)
    assert error(fine, coarse, tmp_path, ground[day_of(DATE)], screen=False) > 4 * clean_error


@pytest.mark.parametrize("days", [[DATE], [DATE, DATE + 2]])
def test_a_cloud_over_most_of_the_image_or_over_two_dates(tmp_path, ground, clean_error, days):
    fine, coarse = site(tmp_path, ground)
    for number in days:
        spoil(coarse, number, radius=0.45 if len(days) == 1 else 0.15)
    assert error(fine, coarse, tmp_path, ground[day_of(DATE)]) < 1.3 * clean_error


@pytest.mark.parametrize("fault", ["cloud", "shadow"])
@pytest.mark.parametrize("last", [178, 190])
def test_a_like_patch_that_lasts_is_kept(tmp_path, ground, log, fault, last):
    images = {
        day: spoilt(values, fault) if day_of(DATE) <= day <= day_of(last) else values
        for day, values in ground.items()
    }
    result = fuse(*site(tmp_path, images), tmp_path, write_masks=True, progress=log)
    core = cover(192) == 1
    wrong = (read(result.layers[0]) - images[day_of(DATE)])[:, core]
    assert np.abs(wrong.mean(axis=1)).max() < 0.02
    assert result.masks == []
    assert "Screening found no missed cloud in 25 images." in log.lines


def test_a_short_flood_that_both_sensors_see_is_kept(tmp_path, ground):
    images = {day_of(number): ground[day_of(number)] for number in FINE_DAYS}
    images[day_of(174)] = spoilt(images[day_of(174)], "shadow")
    fine, coarse = site(tmp_path, images)
    result = fuse(fine, coarse, tmp_path, 174, write_masks=True)
    assert result.masks == []
    assert np.array_equal(read(result.layers[0]), read(fine[2]))


def test_a_day_of_flood_that_both_sensors_see_is_kept_in_a_dense_series(tmp_path, ground):
    images = {**ground, day_of(174): spoilt(ground[day_of(174)], "shadow")}
    assert fuse(*site(tmp_path, images), tmp_path, 174, write_masks=True).masks == []


@pytest.mark.parametrize("missing", [(174,), range(174, 191)])
def test_a_flood_on_the_last_fine_date_is_kept_with_no_coarse_image_of_it(
    tmp_path, ground, missing
):
    images = {d: spoilt(v, "shadow") if d >= day_of(174) else v for d, v in ground.items()}
    fine, coarse = site(tmp_path, images)
    coarse = [path for path, number in zip(coarse, DAYS) if number not in missing]
    assert fuse(fine[:3], coarse, tmp_path, 174, write_masks=True).masks == []


def test_two_clouded_fine_images_do_not_vouch_for_each_other(tmp_path, ground):
    fine, coarse = site(tmp_path, ground)
    spoil(fine, 162)
    spoil(fine, 174)
    masks = fuse(fine, coarse, tmp_path, write_masks=True).masks
    assert [path[-14:-4] for path in masks] == [str(day_of(162)), str(day_of(174))]
    assert fuse(*site(tmp_path, ground), tmp_path, write_masks=True).masks == []
    assert not list(tmp_path.glob("out/dropped*"))


def test_a_cold_day_keeps_its_temperature_and_an_empty_band_hides_no_cloud(tmp_path):
    random = np.random.default_rng(0)
    series = 300 + random.normal(0, 1, (2, 24, 24)) + random.normal(0, 0.3, (13, 2, 24, 24))
    series[:, 1] = np.nan
    series[6] -= 8
    series[9] -= 25 * cover(24)
    daily = [write(tmp_path / f"t_{day_of(150 + n)}.tif", v, 1000) for n, v in enumerate(series)]
    result = clean_series(daily, tmp_path / "out")
    assert [day for day, share in result.dropped.items() if share] == [day_of(159)]
    assert read(result.layers[6])[0].mean() == pytest.approx(series[6, 0].mean(), abs=0.05)


def test_what_is_dropped_is_told_written_and_replaced(tmp_path, ground, log):
    fine, coarse = site(tmp_path, ground)
    spoil(fine, 174)
    spoil(coarse, 156, "shadow")
    result = fuse(fine, coarse, tmp_path, 174, write_masks=True, progress=log)
    names = [f"dropped_fine_{day_of(174)}.tif", f"dropped_coarse_{day_of(156)}.tif"]
    assert list(map(os.path.basename, result.masks)) == names
    for path in result.masks:
        (mask,) = read(path)
        assert mask[cover(192) > 0.5].all()
        assert mask.mean() < 0.3
    (mask,), fused = read(result.masks[0]), read(result.layers[0])
    (told,) = re.findall(rf"drops (\d+)% of {re.escape(fine[2])}", "\n".join(log.details))
    assert int(told) == pytest.approx(100 * mask.mean(), abs=1.5)
    assert np.array_equal(fused[:, mask == 0], read(fine[2])[:, mask == 0])
    assert rmse(fused, ground[day_of(174)]) < 0.006
    tiled = fuse(fine, coarse, tmp_path / "tiled", 174, execution=Execution(2, tile_size=50))
    np.testing.assert_allclose(read(tiled.layers[0]), fused, atol=2e-5)


def test_a_resumed_run_remakes_a_date_whose_neighbour_changed(tmp_path, ground):
    fine, coarse = site(tmp_path, ground)
    fuse(fine[:2], coarse, tmp_path)
    spoil(coarse, 190)
    assert fuse(fine[:2], coarse, tmp_path, resume=True).reused
    spoil(coarse, 164)
    assert not fuse(fine[:2], coarse, tmp_path, resume=True).reused


@pytest.mark.parametrize("has_coarse", [True, False])
def test_a_resumed_run_remakes_a_date_when_a_far_image_changes_what_is_learnt(
    tmp_path, ground, has_coarse
):
    fine, coarse = write_site(tmp_path, ground, noisy(8), [day_of(152)])
    inputs, settings = FusionInputs(fine, coarse * has_coarse), ChangeSettings(standard_error=True)
    before = change_fusion(inputs, tmp_path / "out", [day_of(152)], settings)
    errors, used = read(before.errors[0]), gdal.Open(before.layers[0]).GetMetadata()
    far = [path for path in fine if path[-14:-4] not in used["TEMPOFUSE_FINE_DATES"]][-4:]
    for path in far:
        write(
            path, read(path) + np.random.default_rng(int(path[-6:-4])).normal(0, 0.03, (192, 192))
        )
    after = change_fusion(inputs, tmp_path / "out", [day_of(152)], settings, resume=True)
    assert far and not np.array_equal(read(after.errors[0]), errors)


@needs_sites
@pytest.mark.parametrize("name", ["imperial", "herault", "boreas", "gwydir"])
def test_nothing_is_dropped_from_clear_real_series(tmp_path, name):
    inputs = FusionInputs([SITES / name / "fine"], [SITES / name / "coarse"])
    day = min((SITES / name / "fine").glob("*.tif")).stem[-10:]
    assert change_fusion(inputs, tmp_path, day, write_masks=True).masks == []


def test_in_a_sparse_series_a_flood_and_a_peak_are_no_clouds():
    random, inside = np.random.default_rng(0), cover(40) > 0.5
    before, now, after = random.normal(0.3, 0.01, (3, 3, 40, 40)).astype(np.float32)

    def found(*change):
        values = now[: len(change)] + np.array(change, np.float32)[:, None, None] * inside
        return find_spikes(
            TimeSlices(values, before[: len(change)], after[: len(change)]), False, 5, 2
        )

    assert found(0.3, 0.3, 0.2)[inside].all()
    assert found(-0.3)[inside].all()
    assert not found(0.02, 0, -0.25).any()
    assert not found(0.3).any()


def test_smoothing_follows_the_noise_and_keeps_steps():
    random, days = np.random.default_rng(0), np.arange(-6, 7)
    truth = np.cumsum(random.normal(0, 0.002, (13, 1, 40, 40)), axis=0).astype(np.float32)
    truth[6:, :, :2, :2] += 0.3

    def smooth(series):
        return smoothed(series[6], np.delete(series, 6, 0), np.delete(days, 6))

    found = smooth(truth + random.normal(0, 0.02, truth.shape).astype(np.float32))
    assert rmse(found, truth[6]) < 0.4 * 0.02
    assert found[:, :2, :2].mean() == pytest.approx(0.3, abs=0.025)
    steady = (days[:, None, None, None] * truth[0]).astype(np.float32)
    assert np.array_equal(smooth(steady), steady[6])


def test_cleaning_a_daily_series_alone(tmp_path, ground):
    exact = site(tmp_path / "exact", ground, Sensor(8))[1]
    random = np.random.default_rng(0)
    daily = [
        write(tmp_path / Path(path).name, read(path) + random.normal(0, 0.02, (4, 24, 24)), 240)
        for path in exact
    ]
    spoil(daily, DATE)
    result = clean_series(daily, tmp_path / "out", CleanSettings(write_masks=True))
    assert [day for day, share in result.dropped.items() if share] == [day_of(DATE)]
    cleaned = read(result.layers[10])
    assert np.isnan(cleaned[:, cover(24) > 0.5]).all()
    assert np.array_equal(np.isnan(cleaned[0]), read(result.masks[0])[0] == 1)
    assert rmse(read(result.layers[5]), read(exact[5])) < 0.6 * 0.02
    rough = clean_series(daily, tmp_path / "rough", CleanSettings(smooth=False))
    np.testing.assert_allclose(read(rough.layers[5]), read(daily[5]), atol=1e-7)


def test_a_second_sensor_finds_a_cloud_on_the_last_date(qgis_process, tmp_path, ground):
    fine, coarse = site(tmp_path, ground)
    spoil(fine, 162)
    spoil(fine, 190, "shadow")
    alone = qgis_process("cleanseries", INPUT=fine, OUTPUT=tmp_path / "alone")
    both = qgis_process("cleanseries", INPUT=fine, COARSE=coarse, OUTPUT=tmp_path / "both")
    assert [one[:10] for one in alone["DROPPED"].split(",")] == [str(day_of(162))]
    assert str(day_of(190)) in both["DROPPED"]
    assert np.isnan(read(both["LAYERS"][3])[:, cover(192) > 0.5]).all()
    assert np.array_equal(read(both["LAYERS"][0]), read(fine[0]))


def test_two_dates_alone_are_too_few(tmp_path, ground):
    with pytest.raises(InputError, match=r"2 of the 3 dates.*COARSE"):
        clean_series(site(tmp_path, ground)[0][:2], tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_bands_that_cannot_be_paired_are_paired_by_hand(run, tmp_path, ground):
    fine, coarse = site(tmp_path, ground)
    spoil(fine, 190, "shadow")
    for path in coarse:
        write(path, read(path)[[3, 2]], 30 * 8, names=["x", "y"])
    given = {"INPUT": fine, "COARSE": coarse, "OUTPUT": tmp_path / "out"}
    with pytest.raises(Exception, match="Say which belong together in BAND_PAIRS"):
        run("cleanseries", **given)
    assert str(day_of(190)) in run("cleanseries", **given, BAND_PAIRS="4:1,3:2")["DROPPED"]
