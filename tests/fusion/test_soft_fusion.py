"""Each operator against values worked by hand from the paper's equations.

The date is 2020-06-21 and validity lasts 40 days, so the fine image of 06-01 has 0.5 and the
coarse one of 06-29 has 0.8.
"""

from datetime import date

import numpy as np
import pytest

from support import read, write
from tempofuse.core.errors import InputError
from tempofuse.core.fusion.scene import FusionInputs
from tempofuse.core.fusion.soft import SoftSettings
from tempofuse.core.jobs.soft_fusion import soft_fusion
from tempofuse.core.methods.fusion import soft

NAN = np.nan


@pytest.fixture
def fuse(tmp_path):
    def fuse(fine, coarse, **settings):
        """Rows of pixels, or {name: row}; each coarse pixel covers 2 x 2 fine ones."""
        fine = fine if isinstance(fine, dict) else {"2020-06-01": fine}
        coarse = coarse if isinstance(coarse, dict) else {"2020-06-29": coarse}
        inputs = FusionInputs(
            [
                write(tmp_path / f"f_{n}.tif", np.kron([row], np.ones((2, 2))))
                for n, row in fine.items()
            ],
            [write(tmp_path / f"{name}.tif", [row], 60) for name, row in coarse.items()],
        )
        settings = SoftSettings(**{"validity_days": 40, "resampling": 1, **settings})
        (path,) = soft_fusion(inputs, tmp_path / "out", "2020-06-21", settings).layers
        return read(path)[0, 0, ::2]

    return fuse


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, (0.5 * 0.2 + 0.8 * 0.6) / 1.3),
        ({"exponent": 2}, (0.25 * 0.2 + 0.64 * 0.6) / 0.89),
        (
            {"valid_from": date(2020, 5, 27), "valid_to": date(2020, 7, 7)},
            (0.2 * 0.2 + 0.5 * 0.6) / 0.7,
        ),
        ({"validity_curve": "-30:0, -10:1, 10:1, 11:0"}, (0.5 * 0.2 + 0.6) / 1.5),
        ({"validity_curve": "0:1, 25:0"}, (0.2 * 0.2 + 0.68 * 0.6) / 0.88),
    ],
)
def test_weighted_average(fuse, settings, expected):
    assert fuse([0.2], [0.6], **settings) == pytest.approx([expected])


def test_a_composite_takes_its_more_valid_end(fuse):
    # Days 161 to 176 are 06-09 to 06-24: validities 0.7 and 0.925.
    fused = fuse([0.2], {"MOD13Q1.A2020161": [0.6]})
    assert fused == pytest.approx([(0.5 * 0.2 + 0.925 * 0.6) / 1.425])


# With p = 2 the preferred weights are sqrt(0.5) and 0.64.
@pytest.mark.parametrize(
    ("fine", "coarse", "season", "expected"),
    [
        (0.9, 0.6, 1, 0.715385),  # min(max(0.7154, 0.5), 0.7575)
        (0.9, 0.6, 2, 0.757472),  # max(min(0.7154, 0.5), 0.7575)
        (0.2, 0.6, 1, 0.390037),  # min(max(0.4462, 0.5), 0.3900)
        (0.2, 0.6, 2, 0.446154),  # max(min(0.4462, 0.5), 0.3900)
        (0.9, 0.6, 0, 0.715385),  # falling in time: senescent
        (0.2, 0.6, 0, 0.446154),  # rising in time: growing
    ],
)
def test_preference(fuse, fine, coarse, season, expected):
    fused = fuse([fine], [coarse], method=1, preference=2, season=season)
    assert fused == pytest.approx([expected], abs=1e-6)


def test_the_automatic_season_follows_time_and_common_pixels(fuse):
    # The fine image is the later one and lower where both are clear, so the season is senescent.
    fused = fuse({"2020-07-11": [0.2, 1.0]}, [0.6, NAN], method=1, preference=2)
    assert fused == pytest.approx([0.390037, 1.0], abs=1e-6)


def test_change(fuse):
    # |h - l| = 0.1, 0.2, 0.3, 0.5, each four times: its median is 0.25, so s = 0, 2/3, 1, 1.
    fused = fuse([0.5, 0.6, 0.7, 0.9], [0.4] * 4, method=2, percentile=50)
    middle = (0.8 / 3 * 0.4 + 1 / 3 * 0.6) / (0.8 / 3 + 1 / 3)
    assert fused == pytest.approx([0.4, middle, 0.7, 0.9], abs=1e-6)


def test_fuzzy_rules_by_hand(fuse):
    fused = fuse([0, 0.5, 1, 0], [0.001, 0.5, 1, 1], method=3)
    assert fused == pytest.approx([1 / 6, 0.5, 5 / 6, 0.5], abs=3e-3)


def test_fuzzy_centroid_matches_numerical_integration():
    x = np.linspace(0, 1, 20001)
    high, low = np.random.default_rng(0).random((2, 100))
    fused = soft.fuzzy_rules(soft.SeriesValues(high, 1, 1), soft.SeriesValues(low, 1, 1))

    def member(value, peak):
        return np.maximum(1 - 2 * np.abs(value - peak), 0)

    for h, c, found in zip(high, low, fused):
        clipped = [np.minimum(member(x, p), max(member(h, p), member(c, p))) for p in (0, 0.5, 1)]
        assert found == pytest.approx(np.average(x, weights=np.max(clipped, axis=0)), abs=1e-4)


def test_clouds_are_filled_from_the_next_most_valid_images(fuse):
    fine = {
        "2020-06-11": [0.1, NAN, NAN, NAN, 0.1],  # 0.75
        "2020-06-01": [0.2, 0.2, NAN, NAN, 0.2],  # 0.5
        "2020-05-22": [0.3, 0.3, NAN, NAN, 0.3],  # 0.25
    }
    fused = fuse(fine, [0.6, 0.6, 0.6, NAN, NAN], images=2)
    expected = [(0.075 + 0.1 + 0.48) / 2.05, (0.1 + 0.075 + 0.48) / 1.55, 0.6, NAN, 0.175 / 1.25]
    np.testing.assert_allclose(fused, expected, rtol=1e-6)


def test_other_operators_use_the_series_mean_and_its_best_validity(fuse):
    # h = (0.5 * 0.1 + 0.25 * 0.4) / 0.75 = 0.2, with validity 0.5: as in test_preference.
    fused = fuse(
        {"2020-06-01": [0.1], "2020-05-22": [0.4]}, [0.6], method=1, preference=2, images=2
    )
    assert fused == pytest.approx([0.446154], abs=1e-6)


@pytest.mark.parametrize("method", [1, 3])
def test_unscaled_data_is_refused_where_values_meet_validities(fuse, method):
    with pytest.raises(InputError, match="FINE_SCALE and COARSE_SCALE"):
        fuse([2000], [6000], method=method)
