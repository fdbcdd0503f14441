"""The gain and offset between sensors, from a series in which they need share no date.

Each image is reduced, band by band, to its level and the logarithm of its contrast. Either
follows

    y = trend(t) + difference[sensor] + noise

where the trend is a Gaussian process in time. Images of one day pin the differences down, and
days far apart leave them to the prior. The difference in log contrast gives the gain, and that in
level the offset:

    gain = exp(-difference in log contrast)
    offset = centre * (1 - gain) - difference in level

The level is an image's mean departure from the usual pattern, and the centre that pattern's mean.
The contrast is an image's standard deviation over the pattern's. Both are (image, band).
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics.rounding import significant


class _Prior(NamedTuple):
    """Standard deviations before any image is seen. Levels are in units of the band's size."""

    trend: float
    atmosphere: float  # what the day's air does to one image
    usual_difference: float  # between two sensors


#: An image must show this share of the blocks to be compared.
LEAST_SHOWN = 0.2
_LEAST_BLOCKS = 6
# Hypotheses, which are averaged by their likelihood: how long the trend takes to change, and
# the variance that belongs to one image alone, over that of the trend.
_TREND_DAYS = (15, 45, 120)
_NOISE_SHARES = (1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1)
_CONTRAST_PRIOR = _Prior(trend=0.2, atmosphere=0.02, usual_difference=0.05)
_LEVEL_PRIOR = _Prior(trend=1.0, atmosphere=0.03, usual_difference=0.18)
# With no helper, change on the ground may pass for a sensor's difference, which is trusted less.
_UNHELPED_LEVEL_PRIOR = _Prior(trend=1.0, atmosphere=0.06, usual_difference=0.045)
# The prior of the trend's variance counts as this many images.
_PRIOR_IMAGES = 2
# A band's size is no less than this share of the scene's brightness, however even the scene.
_BRIGHTNESS_SHARE = 0.2
# The least error, as a share of the brightness: one gain and offset fit no scene better.
_LEAST_ERROR = 0.015
# The same with no helper and no day in common, which leaves most of a usual difference.
_UNPINNED_ERROR = 0.03
# This share of the sensors differ by so many times the usual, as an uncalibrated drone does.
_UNUSUAL_CHANCE, _UNUSUAL_TIMES = 0.05, 25


@dataclass(frozen=True)
class Conversion:
    """Per band, gain * value + offset is the reference sensor's value, to within `error`."""

    gain: tuple[float, ...]
    offset: tuple[float, ...]
    error: tuple[float, ...]


def conversions(
    blocks: np.ndarray, times: np.ndarray, sensors: np.ndarray, is_helper: np.ndarray
) -> dict[int, Conversion]:
    """Each sensor's conversion to sensor 0, the reference. One that shows too little has none.

    Parameters
    ----------
    blocks
        (image, band, block) means over the same blocks of ground, NaN where hidden.
    times, sensors
        Each image's day number, and the number of its sensor.
    is_helper
        Which images only help to tell the trend, and may be noisier than the others.
    """
    is_clear = np.isfinite(blocks).all(axis=1)
    shown = is_clear.sum(axis=1)
    is_usable = shown >= max(LEAST_SHOWN * is_clear.any(axis=0).sum(), _LEAST_BLOCKS)
    blocks = np.where(is_clear[:, None], blocks, np.nan)[is_usable].astype(float)
    times, sensors, is_helper = times[is_usable], sensors[is_usable], is_helper[is_usable]
    present = np.unique(sensors)
    if len(present) < 2 or present[0] != 0:
        return {}
    trend = _Trend(times, sensors[:, None] == present, is_helper)
    usual = _usual_pattern(blocks)
    centre = _mean(usual)
    brightness = np.abs(centre).mean()
    # Visible bands of vegetation vary little, but haze moves them as much as any other.
    shared_variance = np.mean(_variance(usual)) / 4 + (_BRIGHTNESS_SHARE * brightness) ** 2
    size = np.sqrt(_variance(usual) + shared_variance) + 1e-30
    usual_where_clear = np.where(np.isnan(blocks), np.nan, usual)

    # The gains, from the contrasts.
    floor = (1e-4 * size) ** 2
    variance_ratios = (_variance(blocks) + floor) / (_variance(usual_where_clear) + floor)
    log_ratios, _ = trend.differences(np.log(variance_ratios) / 2, _CONTRAST_PRIOR)
    gains = np.exp(-log_ratios)

    # The offsets, from the levels once the gains are applied.
    image_gains = gains[np.searchsorted(present, sensors)]
    levels = _mean((blocks - centre[:, None]) * image_gains[..., None] - usual_where_clear)
    prior = _LEVEL_PRIOR if is_helper.any() else _UNHELPED_LEVEL_PRIOR
    shifts, errors = trend.differences(levels / size, prior)
    offsets = centre * (1 - gains) - shifts * size

    has_shared_day = len(np.unique(times)) < len(times)
    is_pinned = is_helper.any() or has_shared_day
    least_error = (_LEAST_ERROR if is_pinned else _UNPINNED_ERROR) * brightness
    errors = np.hypot(errors, np.minimum(least_error / size, 0.5)) * size
    return {
        int(present[index]): Conversion(
            gain=significant(gains[index], 6),
            offset=significant(offsets[index], 6),
            error=significant(errors[index], 6),
        )
        for index in range(1, len(present))
    }


class _Trend:
    """Generalised least squares for the sensors' means, under each hypothesis."""

    def __init__(self, times: np.ndarray, members: np.ndarray, is_helper: np.ndarray) -> None:
        """`members` is (image, sensor): which sensor took each image."""
        self._counts = members.sum(axis=0)
        self._design = members.astype(float)
        self._design[:, 0] = 1  # so that the other columns are differences from the reference
        apart = np.abs(times[:, None] - times)
        self._roots = []  # the Cholesky factor of each hypothesis's covariance
        helper_shares: Sequence[float] = _NOISE_SHARES if is_helper.any() else (0,)
        for days, share, helper in itertools.product(_TREND_DAYS, _NOISE_SHARES, helper_shares):
            lag = np.sqrt(3) * apart / days
            # Mostly a Matern 3/2 covariance, with a little of a rougher, exponential one.
            covariance = 0.9 * (1 + lag) * np.exp(-lag) + 0.1 * np.exp(-apart / days)
            covariance += np.diag(np.where(is_helper, helper, share))
            self._roots.append(np.linalg.cholesky(covariance))

    def differences(self, values: np.ndarray, prior: _Prior) -> tuple[np.ndarray, np.ndarray]:
        """(sensor, band) differences of (image, band) values, and their standard errors.

        They are the posterior mean and spread, over the hypotheses and over two kinds of sensor,
        usual and unusual. The arrays below broadcast to (kind, hypothesis, sensor, band).
        """
        fits = [self._fit(root, values, prior.trend) for root in self._roots]
        log_likelihoods, estimates, variances = map(np.array, zip(*fits))
        # A few images can fit a smooth trend by chance.
        variances += prior.atmosphere**2 * (1 / self._counts[0] + 1 / self._counts[:, None])
        by_kind = np.array([prior.usual_difference, _UNUSUAL_TIMES * prior.usual_difference])
        prior_variances = by_kind[:, None, None, None] ** 2
        total_variances = variances + prior_variances

        # How likely each hypothesis is, given the kind; and then each kind.
        log_weights = log_likelihoods[:, None] + _log_normal(estimates, total_variances)
        log_evidence = np.logaddexp.reduce(log_weights, axis=1, keepdims=True)
        # A sensor is unusual in all its bands or in none, and the bands tell much the same story.
        log_chances = log_evidence.sum(axis=-1, keepdims=True) / np.sqrt(values.shape[1])
        log_chances += np.log([1 - _UNUSUAL_CHANCE, _UNUSUAL_CHANCE])[:, None, None, None]
        log_total = np.logaddexp.reduce(log_chances)
        weights = np.exp(log_weights - log_evidence + log_chances - log_total)

        posterior_means = estimates * prior_variances / total_variances
        posterior_variances = variances * prior_variances / total_variances
        mean = np.sum(weights * posterior_means, axis=(0, 1))
        squares = (posterior_means - mean) ** 2 + posterior_variances
        variance = np.sum(weights * squares, axis=(0, 1))
        mean[0] = 0  # the reference does not differ from itself
        return mean, np.sqrt(variance)

    def _fit(
        self, root: np.ndarray, values: np.ndarray, trend: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each band's restricted log likelihood, and (sensor, band) estimates and variances."""
        sensors = self._design.shape[1]
        whitened = np.linalg.solve(root, np.hstack([self._design, values]))
        design, targets = whitened[:, :sensors], whitened[:, sensors:]
        inverse = np.linalg.inv(design.T @ design)
        estimates = inverse @ design.T @ targets
        degrees_of_freedom = len(values) - sensors + _PRIOR_IMAGES
        squares = np.sum((targets - design @ estimates) ** 2, axis=0)
        squares += _PRIOR_IMAGES * trend**2 / 16
        log_determinants = np.linalg.slogdet(inverse)[1] / 2 - np.log(np.diag(root)).sum()
        log_likelihoods = log_determinants - degrees_of_freedom / 2 * np.log(squares)
        variances = np.diag(inverse)[:, None] * squares / degrees_of_freedom
        return log_likelihoods, estimates, variances


def _usual_pattern(blocks: np.ndarray) -> np.ndarray:
    """(band, block) means over time, which clouds do not bias toward the dates that were clear."""
    usual = _mean(blocks, axis=0)
    for _ in range(2):
        levels = _mean(blocks - usual)
        usual = _mean(blocks - levels[..., None], axis=0)
    return usual


def _mean(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """`np.nanmean` without its warning."""
    count = np.isfinite(values).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(count, count, np.nan)


def _variance(values: np.ndarray) -> np.ndarray:
    return _mean((values - _mean(values)[..., None]) ** 2)


def _log_normal(value: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The log density of a normal distribution about 0, but for a constant."""
    return -(value**2 / variance + np.log(variance)) / 2
