"""Finds the missed clouds, snow and glints among a curve's observations.

Clouds only lower an index, so the upper envelope shows how fast the plants can change. A dip is a
cloud if the curve recovers from it much faster than that. This keeps the trough between two quick
crops, and drops a dip of the same shape from a pasture or a forest.

    speed = change / (days + 12)
    a cloud: speed of recovery > 1.6 * the envelope's top speed in the half year to either side

Each kind of outlier is found as indices into the flat arrays of `Observations`.
"""

from __future__ import annotations

import numpy as np

from .observations import APART, Observations, Stretches
from .rules import unit_of

# A dip is a run of low values between two higher ones that are at most so far apart.
_DIP_DAYS = 130
# In observations.
_LONGEST_CLOUD, _LONGEST_DIP = 2, 4
_LEAST_DIP = 0.1
# Added to each interval, so that noise between near dates does not count as speed.
_NOISE_DAYS = 12
_TOO_FAST = 1.6
# The first or last value has one neighbour, which must be this near to show it up.
_EDGE_DAYS = 50
# Snow and water lie below bare soil.
_BARE_SOIL = 0.15
# A spike stands this much NDVI above its neighbours, which are at most so many days apart.
_LEAST_SPIKE, _SPIKE_DAYS = 0.15, 24


def without_outliers(observed: Observations) -> Observations:
    """The observations less spikes, clouds and snow. Each curve keeps two values or more."""
    observed = observed.without(_spikes(observed))
    return observed.without(np.append(_clouds(observed), _snow(observed)))


def _spikes(observed: Observations) -> np.ndarray:
    """Lone values well above their four neighbours."""
    values, widths = observed.values, observed.widths
    before = np.maximum(values[:-4], values[1:-3])
    after = np.maximum(values[3:-1], values[4:])
    excess = values[2:-2] - np.maximum(before, after)
    suspects = np.flatnonzero(excess > _LEAST_SPIKE) + 2
    is_brief = widths[suspects - 1] + widths[suspects] <= _SPIKE_DAYS
    is_one_curve = widths[suspects - 2] + widths[suspects + 1] < APART / 2
    is_high = excess[suspects - 2] > _LEAST_SPIKE * unit_of(values[suspects])
    return suspects[is_brief & is_one_curve & is_high]


def _clouds(observed: Observations) -> np.ndarray:
    """Values in short dips from which the curve recovers too fast."""
    values, times = observed.values, observed.times
    filled, envelope = _envelopes(observed)
    suspects = np.flatnonzero(filled - values > _LEAST_DIP)  # first without the unit, for speed
    depths = filled[suspects] - values[suspects]
    suspects = suspects[depths > _LEAST_DIP * unit_of(filled[suspects])]
    speeds = np.abs(np.diff(envelope)) / (observed.widths + _NOISE_DAYS)
    speeds = np.append(speeds, np.float32(0))  # one for each value
    fastest = Stretches.around(times, suspects).reduce(np.maximum, speeds)
    # A harvest is as sudden as a cloud, but regrowth is not. At a curve's end, only the fall shows.
    recovery = np.zeros(len(suspects))
    direction = np.where(observed.is_last[suspects], -1, 1)
    for step in range(1, _LONGEST_CLOUD + 1):
        later = np.clip(suspects + direction * step, 0, len(values) - 1)
        rise = np.minimum(values[later], filled[suspects]) - values[suspects]
        days = np.abs(times[later] - times[suspects])
        recovery = np.maximum(recovery, rise / (days + _NOISE_DAYS))
    return suspects[recovery > _TOO_FAST * fastest]


def _envelopes(observed: Observations) -> tuple[np.ndarray, np.ndarray]:
    """The values with the short dips filled, and the values with all dips filled.

    A dip is filled to its rim, the lower of the values on either side of it.
    """
    values, widths = observed.values, observed.widths
    envelope = values.copy()
    span = widths
    for size in range(1, _LONGEST_DIP + 1):
        # For the run of `size` values after each value: the days across it, and its rim.
        span = span[:-1] + widths[size:]
        rim = np.minimum(values[: -size - 1], values[size + 1 :])
        rim[span > _DIP_DAYS] = -np.inf
        for step in range(1, size + 1):
            inside = envelope[step : step + len(rim)]
            np.maximum(inside, rim, out=inside)
        if size == _LONGEST_CLOUD:
            _fill_ends(envelope, observed)
            short_dips_filled = envelope.copy()
    return short_dips_filled, envelope


def _fill_ends(envelope: np.ndarray, observed: Observations) -> None:
    """Raise each curve's first and last value to its one neighbour, if that is near."""
    firsts = observed.firsts[observed.widths[observed.firsts] <= _EDGE_DAYS]
    envelope[firsts] = np.maximum(envelope[firsts], envelope[firsts + 1])
    lasts = observed.lasts[observed.widths[observed.lasts - 1] <= _EDGE_DAYS]
    envelope[lasts] = np.maximum(envelope[lasts], envelope[lasts - 1])


def _snow(observed: Observations) -> np.ndarray:
    """One or two values below bare soil, in a winter that is otherwise unseen."""
    values, times = observed.values, observed.times
    low = np.flatnonzero(values < _BARE_SOIL)
    is_snow = np.zeros(len(low), bool)
    for back, ahead in ((1, 1), (1, 2), (2, 1)):  # a lone value, the first of two, the second
        before = np.maximum(low - back, 0)
        after = np.minimum(low + ahead, len(values) - 1)
        span = times[after] - times[before]
        is_deep = np.minimum(values[before], values[after]) > values[low] + _BARE_SOIL
        is_snow |= is_deep & (span > _DIP_DAYS) & (span < APART / 2)
    return low[is_snow]
