"""How each field stands against the other fields of its crop.

Values v and their standard errors are (date, field), on rising `days`, and weigh w = 1 / error^2.
The typical curve T is the median of the fields' fitted curves. Results are (field,).

    delay       the shift d that, with a gain g, minimises over the latest season
                    sum of w (v(t) - g T(t - d))^2 + ((g - 1) / 0.05)^2
                where v and T are counted from T's lowest value
    loss        the clearest lasting step down of r = v(t) - T(t - d) in the last 45 days:
                    weighted mean of r before the step - weighted mean of r from the step on
    unevenness  the spread of a field's pixels / the median of that over the fields

Delay and loss are counted from their medians over the fields. Either is unusual only if it exceeds
a least size, a multiple of the field's own error, and a multiple of its spread over the fields.
Limits are in NDVI, and grow with values that are above 1.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from .phenology import END, START, all_seasons, fitted_values, without_strays

#: Fewer fields say too little of what is usual.
LEAST_PEERS = 5
#: Fewer pixels say too little of how even a field is.
LEAST_PIXELS = 25
# Two images of an unchanged field differ by this much, through haze and the angle of view.
_IMAGE_NOISE = 0.015
_ERROR_MULTIPLE = 2.0
_MAD_TO_SIGMA = 1.4826

LEAST_DELAY = 8
_DELAY_SPREADS = 2.0
_SHIFTS = np.arange(-45.0, 46)
_SEASON_MARGIN_DAYS = 25
_GAIN_SPREAD = 0.05

LEAST_LOSS = 0.08
_LOSS_SPREADS = 2.5
_LOSS_DAYS = 45
_BASELINE_DAYS = 45
# A loss counts for at most this many times what is left of it on the latest date.
_LATEST_LOSS_MULTIPLE = 1.5

_LEAST_PATCHINESS = 0.09
_PATCHY_TIMES = 2.0
_PATCHY_SPREADS = 4.0
_PATCHY_DAYS = 45

# The typical curve goes on at the slope of its last week, for up to two weeks.
_SLOPE_DAYS = 7
_EXTRAPOLATED_DAYS = 14
_SEASON_STEP_DAYS = 4


@dataclass(frozen=True, eq=False)
class Standing:
    """One value for each field; NaN where it cannot be told.

    Parameters
    ----------
    delay, loss
        In days, and in the values' units. Both are positive for a field that does worse.
    is_late, is_falling
        Whether these are unusual.
    loss_since
        The first day that shows the loss.
    """

    delay: np.ndarray
    is_late: np.ndarray
    loss: np.ndarray
    is_falling: np.ndarray
    loss_since: np.ndarray


def among_peers(days: np.ndarray, values: np.ndarray, errors: np.ndarray) -> Standing:
    """The delays and losses of one crop's fields. `errors` are as `with_image_noise` gives them."""
    clean = without_strays(days, values)
    every_day = np.arange(days[0], days[-1] + 1)
    medians = median_of(fitted_values(days, values, errors, every_day), axis=1)
    is_known = np.isfinite(medians)
    if not is_known.any():
        unknown = np.full(values.shape[1], np.nan)
        never = np.zeros(values.shape[1], bool)
        return Standing(unknown, is_late=never, loss=unknown, is_falling=never, loss_since=unknown)
    typical = _TypicalCurve(every_day[is_known], medians[is_known])

    delay, delay_error = _delays(days, clean, errors, typical)
    threshold = np.maximum(LEAST_DELAY, _ERROR_MULTIPLE * delay_error)
    threshold = np.maximum(threshold, _DELAY_SPREADS * spread_of(delay))
    delay_or_zero = np.nan_to_num(delay)
    is_late = delay_or_zero > threshold

    loss, is_falling, loss_since = _losses(days, clean, errors, typical, delay_or_zero)
    return Standing(delay, is_late, loss, is_falling, loss_since)


def with_image_noise(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """A fusion's standard errors with those of the images themselves, which it leaves out."""
    return np.hypot(errors, _IMAGE_NOISE * _scale_of(values))


def unevenness(
    days: np.ndarray, means: np.ndarray, spreads: np.ndarray, today: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each field's unevenness, or NaN unless it is patchy; and the day on which that was judged.

    `means` and `spreads` are those of each field's pixels, as (date, field). A field is judged by
    the last image that showed it. One whose spread was as wide before the season, from its edges
    or its soil, is not patchy.
    """
    ratios = np.full(means.shape[1], np.nan)
    judged_on = np.full(means.shape[1], np.nan)
    scale = _scale_of(means)
    for date in np.flatnonzero(days >= today - _PATCHY_DAYS):
        spread = spreads[date]
        is_shown = np.isfinite(spread)
        if is_shown.sum() < LEAST_PEERS:
            continue
        usual = max(float(median_of(spread)), _IMAGE_NOISE * scale)
        # The spread of a field that greens up or ripens is wide for a while, and so is its peers'.
        threshold = max(
            _PATCHY_TIMES * usual,
            usual + _PATCHY_SPREADS * spread_of(spread),
            _LEAST_PATCHINESS * scale,
        )
        is_earlier = days < days[date] - _PATCHY_DAYS
        earlier_spread = np.nan_to_num(median_of(spreads[is_earlier], axis=0))
        is_patchy = np.nan_to_num(spread) > np.maximum(threshold, _PATCHY_TIMES * earlier_spread)
        ratio = np.where(is_patchy, spread / usual, np.nan)
        ratios[is_shown] = ratio[is_shown]
        judged_on[is_shown] = days[date]
    return ratios, judged_on


def percentile_of(values: np.ndarray) -> np.ndarray:
    """For each value, the percentage of the other known ones that are lower."""
    known = np.sort(values[np.isfinite(values)])
    lower = np.searchsorted(known, values)
    return np.where(np.isfinite(values), 100 * lower / max(len(known) - 1, 1), np.nan)


def median_of(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """The median of the known values; NaN where there are none."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nanmedian(values, axis)


def spread_of(values: np.ndarray) -> float:
    """A standard deviation from the median absolute deviation, which odd fields do not widen."""
    deviations = np.abs(values - median_of(values))
    return float(_MAD_TO_SIGMA * np.nan_to_num(median_of(deviations)))


def _scale_of(values: np.ndarray) -> float:
    """What limits in NDVI are multiplied by: the largest absolute value, and at least 1."""
    return float(np.fmax.reduce(np.abs(values), axis=None, initial=1))


@dataclass(frozen=True, eq=False)
class _TypicalCurve:
    days: np.ndarray
    values: np.ndarray

    def at(self, days: np.ndarray) -> np.ndarray:
        """Its values, extrapolated a little beyond its last day for the fields that are ahead."""
        last_day = self.days[-1]
        earlier_value = np.interp(last_day - _SLOPE_DAYS, self.days, self.values)
        slope = (self.values[-1] - earlier_value) / _SLOPE_DAYS
        days_beyond = np.clip(days - last_day, 0, _EXTRAPOLATED_DAYS)
        return np.interp(days, self.days, self.values) + slope * days_beyond

    def latest_season(self) -> np.ndarray | None:
        """The measures of the last season that has a start."""
        days = self.days[::_SEASON_STEP_DAYS]
        values = self.values[::_SEASON_STEP_DAYS, None]
        seasons = all_seasons(days, values).measures.T
        begun = seasons[np.isfinite(seasons[:, START])]
        return begun[-1] if len(begun) else None


def _delays(
    days: np.ndarray, values: np.ndarray, errors: np.ndarray, typical: _TypicalCurve
) -> tuple[np.ndarray, np.ndarray]:
    """Each field's delay, and its standard error."""
    season = typical.latest_season()
    if season is None:
        unknown = np.full(values.shape[1], np.nan)
        return unknown, unknown
    first_day = season[START] - _SEASON_MARGIN_DAYS
    last_day = np.nan_to_num(season[END], nan=np.inf) + _SEASON_MARGIN_DAYS
    in_season = (days >= first_day) & (days <= last_day)
    days, values, errors = days[in_season], values[in_season], errors[in_season]
    weights = _weights(values, errors)
    delay = _best_shifts(days, values, weights, typical)

    # The curve's slope per day, halfway between the field's timing and the typical one.
    halfway = days[:, None] - delay / 2
    slopes = typical.at(halfway + 0.5) - typical.at(halfway - 0.5)
    steepness = (weights * slopes**2).sum(axis=0)
    # A fusion errs alike on neighbouring dates, so more dates do not make the error smaller.
    error = (weights * np.abs(slopes) * errors).sum(axis=0) / np.maximum(steepness, 1e-12)
    delay = np.where(steepness > 0, delay, np.nan)
    return delay - median_of(delay), error


def _best_shifts(
    days: np.ndarray, values: np.ndarray, weights: np.ndarray, typical: _TypicalCurve
) -> np.ndarray:
    """For each field, the one of `_SHIFTS` at which the typical curve fits it best."""
    lowest = typical.at(days).min()
    heights = np.nan_to_num(values - lowest)
    shifted = typical.at(days - _SHIFTS[:, None]) - lowest  # (shift, date)
    # The gain is held near 1, or a late field would pass for a weak one.
    gain_weight = _GAIN_SPREAD**-2
    products = shifted @ (weights * heights) + gain_weight  # (shift, field)
    squares = shifted**2 @ weights + gain_weight
    # The best gain is products / squares, and it lowers the sum of squares by this much.
    explained = products**2 / squares
    return _SHIFTS[explained.argmax(axis=0)]


def _losses(
    days: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    typical: _TypicalCurve,
    delay: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each field's loss, whether that is unusual, and the first day that shows it."""
    residuals = values - typical.at(days[:, None] - delay)
    latest = _last_known(residuals)
    least_loss = LEAST_LOSS * _scale_of(typical.values)
    field_count = values.shape[1]
    loss = np.full(field_count, np.nan)
    since = np.full(field_count, np.nan)
    best_score = np.full(field_count, -np.inf)
    for onset in np.flatnonzero(days >= days[-1] - _LOSS_DAYS):
        if onset == 0:  # it has no date to be compared with
            continue
        baseline = slice(np.searchsorted(days, days[onset - 1] - _BASELINE_DAYS), onset)
        before, error_before = _weighted_mean(residuals[baseline], errors[baseline])
        after, error_after = _weighted_mean(residuals[onset:], errors[onset:])
        step = np.fmin(before - after, _LATEST_LOSS_MULTIPLE * (before - latest))
        step -= median_of(step)

        step_error = np.hypot(error_before, error_after)
        threshold = np.maximum(least_loss, _ERROR_MULTIPLE * step_error)
        threshold = np.maximum(threshold, _LOSS_SPREADS * spread_of(step))
        score = np.nan_to_num(step / threshold, nan=-np.inf)
        is_better = score > best_score
        loss[is_better] = step[is_better]
        since[is_better] = days[onset]
        best_score[is_better] = score[is_better]
    return loss, best_score > 1, since


def _weights(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """1 / error^2, so that a sharp image outweighs a fused date; 0 in gaps."""
    return np.where(np.isfinite(values), errors**-2.0, 0)


def _weighted_mean(values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each field's mean over the dates; and its error, if those dates err alike."""
    weights = _weights(values, errors)
    totals = weights.sum(axis=0)
    shares = weights / np.where(totals > 0, totals, np.nan)
    mean = (shares * np.nan_to_num(values)).sum(axis=0)
    error = (shares * errors).sum(axis=0)
    return mean, error


def _last_known(values: np.ndarray) -> np.ndarray:
    """Each field's last finite value."""
    dates_since = np.isfinite(values[::-1]).argmax(axis=0)
    last_date = len(values) - 1 - dates_since
    return values[last_date, np.arange(values.shape[1])]
