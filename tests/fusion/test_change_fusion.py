from datetime import date

import numpy as np
import pytest
from made_sites import Sensor, blurry, city, day_of, farmland, noisy, pivots, write_site
from scipy import ndimage

from support import (
    NORTH,
    SITES,
    WEST,
    bilinear,
    block_means,
    needs_sites,
    read,
    rmse,
    site_files,
    write,
)
from tempofuse.core.errors import InputError
from tempofuse.core.fusion.change.method import ChangeSettings
from tempofuse.core.fusion.scene import FusionInputs
from tempofuse.core.jobs.assessment import assess
from tempofuse.core.jobs.change_fusion import change_fusion
from tempofuse.core.raster.tiles import Execution

WITH_ERRORS = ChangeSettings(standard_error=True)
# Site, the fine date given, the date to make, and the best of STARFM, Fit-FC and FSDAF.
PEERS = [
    ("boreas", "2001-05-24", "2001-07-11", 0.01159),
    ("boreas", "2001-07-11", "2001-08-12", 0.00674),
    ("boreas", "2001-08-12", "2001-05-24", 0.01062),
    ("gwydir", "2004-11-26", "2004-12-28", 0.02011),
    ("shennongjia", "2015-10-14", "2015-08-04", 0.03566),
    ("shennongjia", "2015-04-14", "2015-10-14", 0.06929),
]
SERIES = {"04-14": 1089, "08-04": 356, "09-05": 422, "10-14": 649, "12-10": 815, "12-26": 782}


def fuse(fine, coarse, folder, day, settings=WITH_ERRORS, **options):
    result = change_fusion(FusionInputs(fine, coarse), folder, str(day), settings, **options)
    return read(result.layers[0]), read(result.errors[0])


def within(predicted, errors, truth):
    return np.mean((np.abs(predicted - truth) <= 1.645 * errors)[np.isfinite(truth)])


def upsampled(coarse, ratio):
    return bilinear(coarse, ratio)


@pytest.fixture(scope="module")
def season():
    land = farmland(5, 192)
    return {day_of(number): land(number) for number in (150, 170, 190)}


@needs_sites
def test_one_fine_image_beats_the_peers_and_knows_its_error(tmp_path):
    ratios, shares = [], []
    for site, start, day, peer in PEERS:
        fine, truth = (SITES / site / "fine" / f"fine_{one}.tif" for one in (start, day))
        predicted, errors = fuse([fine], site_files(site, "coarse"), tmp_path, day)
        ratios.append(rmse(predicted, read(truth)) / peer)
        shares.append(within(predicted, errors, read(truth)))
        if site == "gwydir":
            assert assess(tmp_path / f"fused_{day}.tif", truth).mean.edge >= -0.42
    assert max(ratios) <= 1
    assert np.exp(np.log(ratios).mean()) <= 0.9
    assert 0.85 <= np.mean(shares) <= 0.95


@needs_sites
def test_a_whole_series_beats_the_time_weighted_baseline(tmp_path):
    fine, coarse = site_files("shennongjia", "fine"), site_files("shennongjia", "coarse")
    ratios, shares = [], []
    for day, baseline in SERIES.items():
        truth = read(next(path for path in fine if day in path))
        others = [path for path in fine if day not in path]
        predicted, errors = fuse(others, coarse, tmp_path, f"2015-{day}")
        assert -1 <= predicted.min() < predicted.max() <= 1
        ratios.append(rmse(predicted, truth) * 1e4 / baseline)
        shares.append(within(predicted, errors, truth))
    assert np.exp(np.log(ratios).mean()) <= 0.9
    # The sensors' offset on the first date belongs to that date alone, and no input shows it.
    assert 0.85 <= np.mean(shares[1:]) <= 0.95


@pytest.mark.parametrize(
    ("land", "sensor"), [(farmland, blurry(8)), (pivots, noisy(12)), (city, blurry(20))]
)
def test_other_landscapes_under_imperfect_sensors(tmp_path, land, sensor):
    ground = land(11, 240)
    images = {day_of(number): ground(number) for number in (135, 185)}
    start, truth = images.values()
    fine, coarse = write_site(tmp_path, images, sensor)
    predicted, _ = fuse(fine[:1], coarse, tmp_path, day_of(185))
    before, after = (upsampled(read(path), sensor.ratio) for path in coarse)
    assert rmse(predicted, truth) < 0.75 * min(
        rmse(start + after - before, truth), rmse(after, truth)
    )


def test_a_uniform_change_under_a_gain_and_offset_is_carried_exactly(tmp_path, season):
    start = season[day_of(150)]
    images = {day_of(150): start, day_of(170): start + 0.03}
    fine, coarse = write_site(tmp_path, images, Sensor(8, gain=0.9, offset=0.02))
    assert rmse(fuse(fine[:1], coarse, tmp_path, day_of(170))[0], start + 0.03) < 3e-4


def test_a_shift_is_told_and_corrected(tmp_path, season, log):
    errors = []
    for shift in ((0, 0), (1.2, -0.6)):
        fine, coarse = write_site(tmp_path, season, Sensor(8, blur=0.3, shift=shift))
        assert not log.warnings
        predicted, _ = fuse(fine[:1], coarse, tmp_path, day_of(170), progress=log)
        errors.append(rmse(*(a[:, 24:-24, 24:-24] for a in (predicted, season[day_of(170)]))))
    assert "shift is corrected" in log.warnings[0]
    assert errors[1] < 1.1 * errors[0]


def test_images_before_and_after_beat_either_alone(tmp_path, season):
    fine, coarse = write_site(tmp_path, season, noisy(12), [day_of(170)])
    errors = [
        rmse(fuse(given, coarse, tmp_path, day_of(170))[0], season[day_of(170)])
        for given in (fine, fine[:1], fine[1:])
    ]
    assert errors[0] < 0.95 * min(errors[1:])


def cloud(shape, row, column, radius):
    rows, columns = np.indices(shape)
    return np.hypot(rows - row, columns - column) < radius


def test_observed_pixels_are_kept_and_their_gaps_filled_without_a_seam(tmp_path, season):
    fine, coarse = write_site(tmp_path, season, noisy(12))
    truth, hidden = read(fine[1]), cloud((192, 192), 90, 100, 40)
    truth = (truth + 0.02).astype(np.float32)  # haze, which the coarse sensor does not see
    write(fine[1], np.where(hidden, np.nan, truth))
    filled, errors = fuse(fine, coarse, tmp_path, day_of(170))
    assert np.array_equal(filled[:, ~hidden], truth[:, ~hidden])
    assert not errors[:, ~hidden].any()
    assert errors[:, hidden].min() > 0
    unaided, _ = fuse(fine[::2], coarse, tmp_path, day_of(170))
    rim = hidden & ndimage.binary_dilation(~hidden)
    assert np.mean((unaided - truth)[:, rim]) < -0.015
    assert abs(np.mean((filled - truth)[:, rim])) < 0.001
    assert np.std((filled - truth)[:, hidden]) < 1.1 * np.std((unaided - truth)[:, hidden])


def test_clouds_in_every_fine_image_leave_no_hole_and_no_step(tmp_path, season):
    fine, coarse = write_site(tmp_path, season, Sensor(12, offset=0.02), [day_of(170)])
    gaps = cloud((192, 192), 90, 70, 45), cloud((192, 192), 90, 120, 45)
    for path, hidden in zip(fine, gaps):
        write(path, np.where(hidden, np.nan, read(path)))
    predicted, errors = fuse(fine, coarse, tmp_path, day_of(170))
    wrong, unseen = predicted - season[day_of(170)], gaps[0] & gaps[1]
    assert np.isfinite(predicted + errors).all()
    for part in (gaps[0] & ~unseen, gaps[1] & ~unseen, unseen):
        assert np.abs(wrong[:, part].mean(axis=1)).max() < 0.004
    assert errors[:, unseen].mean() > 1.5 * errors[:, ~(gaps[0] | gaps[1])].mean()


def test_gaps_and_missing_days_in_the_coarse_series_are_bridged(tmp_path, season):
    start, end = season[day_of(150)], season[day_of(190)]
    images = {day_of(150 + 10 * step): start + (end - start) * step / 4 for step in range(5)}
    fine, coarse = write_site(tmp_path, images, Sensor(12))
    whole, _ = fuse(fine[:1], coarse, tmp_path, day_of(170))
    missing_day, _ = fuse(fine[:1], coarse[:2] + coarse[3:], tmp_path, day_of(170))
    assert rmse(missing_day, whole) < 1e-4
    write(coarse[2], np.where(cloud((16, 16), 8, 8, 5), np.nan, read(coarse[2])), 360)
    write(coarse[3], np.full((4, 16, 16), np.nan), 360)
    bridged, _ = fuse(fine[:1], coarse, tmp_path, day_of(170))
    truth = images[day_of(170)]
    assert rmse(bridged, truth) < 1.1 * rmse(whole, truth)


def test_a_fine_image_needs_no_coarse_one_of_its_own_date(tmp_path, season):
    fine, coarse = write_site(tmp_path, season, Sensor(12))
    paired, alone = (
        fuse(fine[:1], given, tmp_path, day_of(170))[0] for given in (coarse, coarse[1:2])
    )
    assert rmse(alone, season[day_of(170)]) < 1.4 * rmse(paired, season[day_of(170)])


def test_coarse_images_on_different_grids_share_cells(tmp_path, season):
    fine, coarse = write_site(tmp_path, season, Sensor(12))
    truth = season[day_of(170)]
    aligned = rmse(fuse(fine[:1], coarse, tmp_path, day_of(170))[0], truth)
    padded = np.pad(truth, ((0, 0), (5, 7), (8, 4)), mode="edge")
    write(coarse[1], block_means(padded, 12), 360, (WEST - 8 * 30, NORTH + 5 * 30))
    assert rmse(fuse(fine[:1], coarse, tmp_path, day_of(170))[0], truth) < 1.7 * aligned


def test_values_stay_possible(tmp_path, season):
    start = season[day_of(150)]
    images = {day_of(150): start, day_of(170): np.maximum(start - 0.06, 0)}
    fine, coarse = write_site(tmp_path, images, Sensor(12))
    assert fuse(fine[:1], coarse, tmp_path, day_of(170))[0].min() == 0
    bounds = ChangeSettings(True, (-1,), (1, 1, 1, 0.25))
    predicted, _ = fuse(fine[:1], coarse, tmp_path, day_of(170), bounds)
    assert predicted.min() < 0
    assert predicted[3].max() == 0.25


@pytest.mark.parametrize("side", [8, 64])
def test_constant_images(tmp_path, side):
    images = {day_of(1): np.full((2, side, side), 0.2), day_of(11): np.full((2, side, side), 0.3)}
    fine, coarse = write_site(tmp_path, images, Sensor(8))
    predicted, errors = fuse(fine[:1], coarse, tmp_path, day_of(6))
    np.testing.assert_allclose(predicted, 0.25, atol=1e-5)
    assert errors.max() < 1e-3


def test_units_do_not_matter(tmp_path, season):
    fine, coarse = write_site(tmp_path, season, noisy(12))
    plain, errors = fuse(fine[:1], coarse, tmp_path, day_of(170))
    counts = FusionInputs(fine[:1], coarse, fine_scale=1e4, coarse_scale=1e4)
    result = change_fusion(counts, tmp_path, [day_of(170)], WITH_ERRORS)
    assert rmse(read(result.layers[0]) / 1e4, plain) < 2e-4
    assert rmse(read(result.errors[0]) / 1e4, errors) < 2e-4


def test_tiles_workers_and_other_dates_change_nothing(tmp_path, season):
    fine, coarse = write_site(tmp_path, season, blurry(12))
    for path, column in zip(fine, (60, 100, 90)):
        write(path, np.where(cloud((192, 192), 90, column, 40), np.nan, read(path)))
    inputs, days = FusionInputs(fine, coarse), [day_of(160), day_of(170)]
    together = change_fusion(inputs, tmp_path / "all", days, WITH_ERRORS, execution=Execution(1))
    for day, *expected in zip(days, together.layers, together.errors):
        found = fuse(fine, coarse, tmp_path, day, execution=Execution(3, tile_size=50))
        np.testing.assert_allclose(found, [read(path) for path in expected], atol=2e-5)


def test_a_date_far_from_any_coarse_image_is_skipped(tmp_path, season, log):
    inputs = FusionInputs(*write_site(tmp_path, season, Sensor(12)))
    result = change_fusion(inputs, tmp_path, "2020-06-01,2020-08-01,2021-06-01", progress=log)
    assert list(result.skipped) == [date(2021, 6, 1)]
    assert len(result.layers) == 2
    assert "2020-08-01 is 24 days from the nearest coarse image" in log.warnings[0]
    with pytest.raises(InputError, match="MAX_GAP"):
        change_fusion(inputs, tmp_path, "2021-06-01")


def test_through_qgis_process_with_no_settings(qgis_process, sample, tmp_path):
    coarse = [path for path in sample.coarse if "2024-06" in path or "2024-07" in path]
    result = qgis_process("changefusion", FINE=sample.fine, COARSE=coarse, OUTPUT=tmp_path)
    assert len(result["LAYERS"]) == len(coarse) > 1
    assert not result["ERRORS"]
    assert rmse(read(tmp_path / "fused_2024-07-08.tif"), read(sample.truth)) < 0.012
