"""Season dates of curves whose answers are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from season_support import EVERY_8, bell, find_seasons, reach, seasons_of

from tempofuse.core.methods.phenology import (
    AMPLITUDE,
    BASE_VALUE,
    END,
    PEAK,
    PEAK_VALUE,
    PROVISIONAL,
    START,
    START_DOUBT,
    SeasonRules,
    all_seasons,
    fitted_values,
)
from tempofuse.core.methods.phenology.spline import smoothing_spline


def test_the_spline_minimises_what_it_says():
    """Against the dense normal equations, with the penalty from SciPy's natural splines."""
    generator = np.random.default_rng(0)
    times = np.cumsum(generator.uniform(2, 20, (12, 3)), axis=0)
    values, variances = generator.random((12, 3)), generator.uniform(1, 500, (12, 3))
    counts = np.array([12, 9, 5])
    smooth, bends = smoothing_spline(np.diff(times, axis=0), values, variances, counts)
    for column, count in enumerate(counts):
        knots, weights = times[:count, column], np.diag(1 / variances[:count, column])
        dense = np.linspace(knots[0], knots[-1], 40_001)
        second = CubicSpline(knots, np.eye(count), bc_type="natural")(
            (dense[1:] + dense[:-1]) / 2, 2
        )
        penalty = second.T @ second * (dense[1] - dense[0])
        expected = np.linalg.solve(weights + penalty, weights @ values[:count, column])
        np.testing.assert_allclose(smooth[:count, column], expected, atol=1e-5)
        spline = CubicSpline(knots, expected, bc_type="natural")
        np.testing.assert_allclose(bends[:count, column], spline(knots, 2), atol=1e-6)


@pytest.mark.parametrize("threshold", [0.1, 0.25, 0.5, 0.8])
def test_bells_on_uneven_dates_with_gaps(threshold):
    generator = np.random.default_rng(1)
    days = np.cumsum(generator.integers(2, 11, 60))
    peaks, widths = generator.uniform(150, 220, 300), generator.uniform(20, 38, 300)
    values = 0.15 + bell(days[:, None], peaks, widths)
    values[generator.random(values.shape) < 0.15] = np.nan
    first, second = find_seasons(days, values, rules=SeasonRules(threshold))
    half = reach(threshold, widths)
    assert np.abs(first[:3] - [peaks - half, peaks, peaks + half]).max() <= 3
    np.testing.assert_array_equal(first[3], first[2] - first[0])
    np.testing.assert_allclose(first[4], 0.6, atol=0.03)
    steps = np.linspace(-1, 1, 1001)[:, None] * half
    np.testing.assert_allclose(first[5], bell(steps, 0, widths).mean(axis=0) * 2 * half, rtol=0.1)
    assert np.isnan(second).all()


def test_noisy_double_logistics():
    generator, days = np.random.default_rng(2), np.arange(1.0, 365, 5)
    up, down = generator.uniform(100, 140, 500), generator.uniform(230, 270, 500)
    values = 0.2 + 0.3 * (np.tanh((days[:, None] - up) / 18) - np.tanh((days[:, None] - down) / 14))
    values += generator.normal(0, 0.02, values.shape)
    first, second = find_seasons(days, values, rules=SeasonRules(0.5))
    assert np.mean(np.abs(first[[0, 2]] - [up, down]) <= 3) > 0.99
    assert np.isnan(second).all()


def test_two_crops_come_in_order_of_time_and_weeds_are_no_season():
    values = 0.2 + bell(EVERY_8, 100, 18, 0.4) + bell(EVERY_8, 250, 20)
    found = seasons_of(EVERY_8, values)
    expected = [[100 - reach(0.25, 18), 100], [250 - reach(0.25, 20), 250]]
    np.testing.assert_allclose(found[:, :2], expected, atol=2)
    weeds = seasons_of(EVERY_8, 0.2 + bell(EVERY_8, 100, 18, 0.12) + bell(EVERY_8, 250, 20))
    assert weeds[0, 1] == pytest.approx(250, abs=1) and np.isnan(weeds[1]).all()


def test_of_three_crops_the_two_largest_count():
    values = sum(bell(EVERY_8, *crop) for crop in ((70, 15, 0.5), (180, 15, 0.3), (290, 15, 0.6)))
    np.testing.assert_allclose(seasons_of(EVERY_8, values)[:, 1], [70, 290], atol=1)


def test_what_has_no_season():
    noise = np.random.default_rng(3).normal(0, 0.025, (len(EVERY_8), 500))
    assert np.isnan(find_seasons(EVERY_8, 0.8 + noise)).mean() > 0.995
    few = np.where(np.arange(len(EVERY_8)) % 12, np.nan, bell(EVERY_8, 180))
    for values in (0 * EVERY_8, np.nan * EVERY_8, EVERY_8 / 400, bell(EVERY_8, 180, 28, 0.05), few):
        assert np.isnan(seasons_of(EVERY_8, values)).all()
    assert seasons_of(EVERY_8, bell(EVERY_8, 180, 28, 0.05), min_amplitude=0.02)[0, 1] == 180


@pytest.mark.parametrize(
    ("first", "last", "shown"),
    [(160, 365, "peak end"), (1, 205, "start peak"), (125, 365, "start peak end"), (1, 110, "")],
)
def test_a_date_beyond_the_series_is_not_made_up(first, last, shown):
    days = np.arange(first, last, 6.0)
    found = seasons_of(days, 0.2 + bell(days, 180))[0]
    true = {"start": 180 - reach(0.25), "peak": 180, "end": 180 + reach(0.25)}
    expected = [true[name] if name in shown else np.nan for name in true]
    np.testing.assert_allclose(found[:3], expected, atol=2)


def test_a_missed_cloud_does_not_split_a_season():
    values = 0.2 + bell(EVERY_8, 180, 40)
    clouded = np.where(EVERY_8 == 185, 0.1, values)
    np.testing.assert_allclose(
        seasons_of(EVERY_8, clouded)[:, :3], seasons_of(EVERY_8, values)[:, :3], atol=2
    )


@pytest.mark.parametrize(
    "changes",
    [
        {1: 0.1},
        {361: 0.05},
        {33: 0.05, 41: 0.05},
        {41: 0.6},
        {177: 0.2, 185: 0.2},
        dict.fromkeys(range(1, 58, 8), 0.02),
        {25: np.nan, 33: np.nan, 41: 0.05, 49: np.nan},
    ],
    ids=["first", "last", "snow", "spike", "clouds", "winter", "among gaps"],
)
def test_stray_values_do_not_move_the_season(changes):
    clean = 0.3 + 0.25 * (np.tanh((EVERY_8 - 130) / 16) - np.tanh((EVERY_8 - 260) / 16))
    values = np.array([changes.get(day, value) for day, value in zip(EVERY_8, clean)])
    np.testing.assert_allclose(seasons_of(EVERY_8, values)[0, [0, 2]], [121, 269], atol=3)


def test_wheat_that_was_green_already_is_not_lost_to_the_weeds_after_it():
    days = EVERY_8[EVERY_8 > 110]
    found = seasons_of(days, 0.15 + bell(days, 135, 30, 0.75) + bell(days, 280, 18, 0.27))
    np.testing.assert_allclose(found[:, :2], [[np.nan, 135], [250, 280]], atol=3)


def test_a_short_flush_does_not_take_the_main_crops_place():
    found = seasons_of(EVERY_8, 0.2 + bell(EVERY_8, 60, 12, 0.25) + bell(EVERY_8, 220, 35))
    np.testing.assert_allclose(found[:, 1], [220, 60], atol=2)


def crop(days, before=0.2, top=0.8, after=0.2, up=130, down=260):
    rise, fall = (0.5 + 0.5 * np.tanh((days - middle) / 14) for middle in (up, down))
    return before + (top - before) * rise - (top - after) * fall


def test_each_side_has_its_own_base_and_its_own_threshold():
    values = crop(EVERY_8, before=0.15, after=0.4)
    found = seasons_of(EVERY_8, values, threshold=0.2, end_threshold=0.7)[0]
    expected = [130 + 14 * np.arctanh(2 * 0.2 - 1), 260 - 14 * np.arctanh(2 * 0.7 - 1)]
    np.testing.assert_allclose(found[[START, END]], expected, atol=2)
    levels = found[[BASE_VALUE, PEAK_VALUE, AMPLITUDE]]
    np.testing.assert_allclose(levels, [0.275, 0.8, 0.525], atol=0.012)


def test_an_error_that_all_dates_share_widens_the_doubt_and_smooths_nothing():
    values = 0.2 + bell(EVERY_8, 180, 18)
    plain, erring = seasons_of(EVERY_8, values)[0], seasons_of(EVERY_8, values, 0.1 + 0 * values)[0]
    np.testing.assert_allclose(erring[:START_DOUBT], plain[:START_DOUBT], rtol=1e-4)
    assert erring[START_DOUBT] > 1.5 * plain[START_DOUBT]


def test_a_winter_crop_starts_in_spring_whether_it_grew_much_or_little_in_autumn():
    days = np.arange(-120.0, 260, 6)
    for autumn in (0.05, 0.15, 0.25, 0.35):
        values = crop(days, 0.15 + autumn, 0.9, 0.15 + autumn, 95, 190)
        values -= autumn * (0.5 - 0.5 * np.tanh((days + 55) / 12))
        assert seasons_of(days, values)[0, START] == pytest.approx(87, abs=4)


@pytest.mark.parametrize("since", [25, 45, 70])
def test_a_crop_that_still_grows_has_a_provisional_start(since):
    start = 130 + 14 * np.arctanh(-0.5)
    days = np.arange(start + since, 0, -6)[::-1]
    found = seasons_of(days, crop(days))[0]
    assert abs(found[START] - start) <= min(found[START_DOUBT], 4)
    assert found[PROVISIONAL] == 1 and np.isnan(found[END])
    assert seasons_of(EVERY_8, crop(EVERY_8))[0, PROVISIONAL] == 0


def test_a_crop_that_lost_a_third_of_its_height_has_not_ended():
    days = EVERY_8[EVERY_8 < 230]
    found = seasons_of(days, crop(days) - 0.21 * (days > 195))[0]
    assert found[PROVISIONAL] == 1 and np.isnan(found[END])


def test_a_date_in_a_gap_is_in_doubt_and_so_is_one_that_only_a_fusion_fills():
    values = crop(EVERY_8)
    is_seen = np.abs(EVERY_8 - 125) > 35
    dense, gappy = (seasons_of(EVERY_8[kept], values[kept])[0] for kept in (EVERY_8 > 0, is_seen))
    fused = find_seasons(EVERY_8, values[:, None], sightings=EVERY_8[is_seen])[0, :, 0]
    assert dense[START_DOUBT] <= 5 and min(gappy[START_DOUBT], fused[START_DOUBT]) > 20
    assert fused[START_DOUBT + END] == dense[START_DOUBT + END]


def test_the_fitted_curve_passes_over_clouds_and_gaps_and_ends_with_the_data():
    values = crop(EVERY_8)
    given = np.where(EVERY_8 == 193, 0.2, np.where(np.isin(EVERY_8, (1, 137)), np.nan, values))
    fitted = fitted_values(EVERY_8, given[:, None], None, EVERY_8)[:, 0]
    np.testing.assert_allclose(fitted, [np.nan, *values[1:]], atol=0.04)


def rough_curves(generator, days, count=150):
    """One to three crops a year, with noise, missed clouds and gaps."""
    values = generator.uniform(0.1, 0.3, count) + generator.normal(0, 0.02, (len(days), count))
    for year in np.arange(days[0], days[-1], 365):
        for middle, share in ((110, 0.4), (200, 1), (290, 0.4)):
            height = generator.uniform(0.15, 0.6, count) * (generator.random(count) < share)
            peak = year + middle + generator.normal(0, 15, count)
            values += bell(days[:, None], peak, generator.uniform(12, 30, count), height)
    values[generator.random(values.shape) < 0.05] *= 0.3
    values[generator.random(values.shape) < 0.25] = np.nan
    return values


def assert_same(found, expected):
    np.testing.assert_array_equal(found.curve, expected.curve)
    np.testing.assert_array_equal(found.measures[:AMPLITUDE], expected.measures[:AMPLITUDE])
    np.testing.assert_allclose(found.measures, expected.measures, rtol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_empty_dates_and_a_shift_of_the_calendar_change_nothing(seed):
    generator = np.random.default_rng(seed)
    every_day = np.arange(737_000.0, 737_900)
    is_given = (generator.random(900) < 0.15) & (np.abs(every_day - 737_450) < 370)
    days = every_day[is_given]
    values = rough_curves(generator, days)
    errors = generator.uniform(0, 0.05, values.shape) if seed % 2 else None
    expected = all_seasons(days, values, errors)
    assert len(expected.curve) > 300

    def among_empty(given):
        padded = np.full((len(every_day), values.shape[1]), np.nan)
        padded[is_given] = given
        return padded

    stated = None if errors is None else among_empty(errors)
    assert_same(all_seasons(every_day, among_empty(values), stated), expected)
    shift = int(generator.integers(1, 3000))
    moved = all_seasons(days + shift, values, errors)
    moved.measures[: END + 1] -= shift
    assert_same(moved, expected)


@pytest.mark.parametrize("seed", range(4))
def test_other_years_and_other_curves_change_nothing(seed):
    generator = np.random.default_rng(seed)
    days = np.arange(0.0, 5 * 365, 8)
    values = rough_curves(generator, days)
    errors = generator.uniform(0, 0.05, values.shape) if seed % 2 else None
    expected = all_seasons(days, values, errors).within(730, 1095)
    is_far = (days < 365) | (days >= 1460)
    other = np.where(is_far[:, None], 1.5 * rough_curves(generator, days), values)
    other_errors = None if errors is None else np.where(is_far[:, None], 4 * errors, errors)
    assert_same(all_seasons(days, other, other_errors).within(730, 1095), expected)
    near = None if errors is None else errors[~is_far]
    assert_same(all_seasons(days[~is_far], values[~is_far], near).within(730, 1095), expected)
    alone = all_seasons(days, values[:, 7:8], None if errors is None else errors[:, 7:8])
    assert_same(
        replace(alone, curve=alone.curve + 7).within(730, 1095), expected[expected.curve == 7]
    )


def test_every_season_starts_peaks_and_ends_in_that_order_and_before_the_next():
    generator, days = np.random.default_rng(5), np.arange(0.0, 1100, 7)
    values = np.hstack([rough_curves(generator, days, 1000), generator.random((len(days), 500))])
    found = all_seasons(days, values, rules=SeasonRules(0.1, end_threshold=0.9))
    start, peak, end = found.measures[[START, PEAK, END]]
    assert not ((start > peak) | (peak > end)).any()
    assert not ((start[1:] < end[:-1]) & (np.diff(found.curve) == 0)).any()
    doubts = found.measures[START_DOUBT : START_DOUBT + 3]
    np.testing.assert_array_equal(doubts > 0, np.isfinite([start, peak, end]))
