"""Harmonisation, sharpening and gap filling, against answers found another way."""

import numpy as np
import pytest
from scipy import ndimage

from support import bilinear, block_means
from tempofuse.core.methods.change.parameters import shipped
from tempofuse.core.methods.fusion.gap_regression import GapModel, GapPredictors
from tempofuse.core.methods.fusion.interpolation import bridge_days, leaning
from tempofuse.core.methods.numerics.partial_regression import PartialRegression, as_bits
from tempofuse.core.methods.sensors.harmonisation import conversions
from tempofuse.core.methods.sensors.sensor_filter import fit_filter, terms_of
from tempofuse.core.methods.sensors.sharpening import CellDetail, Sharpener


def season(days):
    """(image, band, block) of a landscape that greens up."""
    pattern = np.random.default_rng(0).normal(size=(2, 200))
    growth = np.sin(np.array(days) / 60)[:, None, None]
    return 0.2 + 0.1 * growth + (0.04 + 0.01 * growth) * pattern


def harmonised(days, sensors, gains, offsets, helper=-1):
    """The error that is left in sensor 1, over what it had."""
    truth, sensors = season(days), np.array(sensors)
    seen = truth * np.array(gains)[sensors, None, None] + np.array(offsets)[sensors, None, None]
    found = conversions(seen, np.array(days, float), sensors, sensors == helper)[1]
    ours = seen * np.array(found.gain)[:, None] + np.array(found.offset)[:, None]
    return np.abs(ours - truth)[sensors == 1].mean() / np.abs(seen - truth)[sensors == 1].mean()


def test_images_of_one_day_pin_the_conversion_down():
    assert harmonised([0, 0, 40, 40, 90, 90], [0, 1] * 3, [1, 0.8], [0, 0.01]) < 0.1


def test_a_season_is_not_taken_for_a_difference_between_sensors():
    assert harmonised(range(0, 160, 16), [0, 1] * 5, [1, 0.7], [0, 0]) < 0.15


def test_a_third_sensor_bridges_series_that_follow_each_other():
    days, sensors = [0, 20, 40, 70, 90, 110] * 2, [0] * 3 + [1] * 3 + [2] * 6
    assert harmonised(days, sensors, [1, 0.9, 1.2], [0, 0, 0.03], helper=2) < 0.25


def test_a_sensor_that_shows_next_to_nothing_gets_no_conversion():
    blocks = season([0, 10, 20])
    blocks[1, :, 5:] = np.nan
    assert (
        conversions(blocks, np.array([0.0, 10, 20]), np.array([0, 1, 0]), np.zeros(3, bool)) == {}
    )


def test_the_filter_between_two_sensors_finds_a_known_convolution():
    seen = np.random.default_rng(0).normal(size=(62, 62))
    kernel = np.array([[0, 0.1, 0], [0.3, 0.5, 0], [0, 0.05, 0.1]])
    wanted, terms = ndimage.correlate(seen, kernel)[1:-1, 1:-1] + 2, terms_of(seen).reshape(10, -1)
    weights = fit_filter(terms, wanted.ravel(), is_same_day=True)
    assert weights == pytest.approx([kernel.sum(), *np.delete(kernel, 4), 2], abs=0.01)
    assert fit_filter(terms, wanted.ravel(), is_same_day=False)[[0, -1]].tolist() == [1, 0]


def test_each_set_of_visible_images_gets_its_own_least_squares():
    random = np.random.default_rng(0)
    features = random.normal(size=(3, 20_000)) + random.normal(size=20_000)
    targets = np.array([[1.0, -2, 0.5]]) @ features + random.normal(size=(1, 20_000))
    shown = random.random((3, 20_000)) < 0.7
    hidden = (features * shown).astype(np.float32)
    regression = PartialRegression(hidden, targets, as_bits(shown), np.arange(3), 0)
    for used in ([0], [0, 2], [0, 1, 2]):
        rows = shown[used].all(axis=0)
        expected = np.linalg.lstsq(features[used][:, rows].T, targets[0, rows], rcond=None)[0]
        slopes = regression.slopes(sum(2**image for image in used))
        assert slopes[0, used] == pytest.approx(expected, abs=0.01)


def test_sharpening_takes_detail_from_the_guide_that_has_it_even_inverted():
    random = np.random.default_rng(0)
    guides = ndimage.gaussian_filter(random.normal(size=(2, 1, 120, 120)), (0, 0, 1, 1))
    guides, truth = guides.astype(np.float32), 3 - 2 * guides[1].astype(np.float32)
    wide, cells = block_means(truth, 3), block_means(guides, 3)
    sharpener = Sharpener.learn([CellDetail.of(wide, cells)], shipped())
    ours = sharpener.sharpen(wide, cells, guides, lambda layers: bilinear(layers, 3))[0]
    assert np.std(ours - truth) < 0.12 * np.std(bilinear(wide, 3) - truth)


def gap_model(truth_of):
    """Errors of the guess and of the model on pixels that it has not seen, and the stated ones."""
    random = np.random.default_rng(0)
    guides = random.normal(size=(3, 1, 12_000)).astype(np.float32)
    evidence = GapPredictors(guides[:2].mean(axis=0), guides, np.zeros_like(guides[:2]))
    truth = (truth_of(guides) + random.normal(0, 0.1, (1, 12_000))).astype(np.float32)
    model = GapModel(evidence[:8000], truth[:, :8000], np.arange(8000) < 4000, 0.6, shipped())
    values, variances = model.predict(evidence[8000:])
    return (evidence.guess - truth)[:, 8000:], values - truth[:, 8000:], np.sqrt(variances)


def test_gaps_are_predicted_down_to_the_noise_and_their_error_is_honest():
    _, errors, stated = gap_model(lambda guides: 0.2 * guides[0] + 0.9 * guides[2] + 1)
    assert np.std(errors) < 0.11
    assert 0.87 < np.mean(np.abs(errors) <= 1.645 * stated) < 0.99


def test_a_first_guess_that_is_right_is_left_alone():
    before, after, _ = gap_model(lambda guides: guides[:2].mean(axis=0))
    assert np.std(after) < 1.005 * np.std(before)


def test_bridge_days_is_the_variance_of_a_random_walk_between_two_known_days():
    walks = np.random.default_rng(0).normal(size=(40_000, 25)).cumsum(axis=1)
    assert np.var(walks[:, 4] - walks[:, 24] / 5) == pytest.approx(bridge_days([-5, 20]), rel=0.03)


def test_leaning_follows_a_small_difference_and_keeps_a_large_one():
    small, large, unknown = leaning(np.zeros(3), np.array([0.01, 10, np.nan]), np.array(0.1))
    assert (small, large, unknown) == pytest.approx((0.01, 0, 0), abs=1.1e-3)
