"""What a classifier sees of a season, from (date, band, pixel) curves with NaN for gaps.

Gaps are bridged by straight lines in time, and each band is scaled to one byte. With v the value
on date t, a band's features are

    v[t]                         the curve
    v[t + 1] - v[t] + 128        its rises and falls
    max and min of v[t-1..t+1]   which change little if a crop is a bit early or a cloud is left in
    v, sorted                    how high it gets and for how long, whenever that is

The result is (feature, pixel) bytes, with 5 * dates - 1 features for each band.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_MIDDLE = 128
_RANGE_PERCENTILES = 0.5, 99.5


@dataclass(frozen=True, eq=False)
class CurveFeatures:
    """`lowest` and `gains` are (band, 1), and take the training values to 0 to 255."""

    days: np.ndarray
    lowest: np.ndarray
    gains: np.ndarray

    @classmethod
    def fit(cls, days: np.ndarray, curves: np.ndarray) -> CurveFeatures:
        """The scaling that suits these training curves."""
        bands = range(curves.shape[1])
        ranges = np.array([_range_of(curves[:, band]) for band in bands], np.float32)
        lowest, highest = ranges[:, :1], ranges[:, 1:]
        spans = highest - lowest
        gains = 255 / np.where(spans > 0, spans, np.inf)  # 0 for a band that does not vary
        return cls(days, lowest, gains)

    def of(self, curves: np.ndarray) -> np.ndarray:
        """The curves' features, as (feature, pixel) bytes."""
        scaled = bridged(self.days, curves)
        scaled -= self.lowest
        scaled *= self.gains
        scaled[np.isnan(scaled)] = _MIDDLE  # a band that was never seen
        values = np.clip(scaled, 0, 255, out=scaled).astype(np.uint8)
        steps = np.diff(values.astype(np.int16), axis=0)
        steps = np.clip(steps + _MIDDLE, 0, 255).astype(np.uint8)
        padded = np.concatenate([values[:1], values, values[-1:]])
        previous, following = padded[:-2], padded[2:]
        local_max = np.maximum(values, np.maximum(previous, following))
        local_min = np.minimum(values, np.minimum(previous, following))
        features = np.concatenate([values, steps, local_max, local_min, _sorted(values)])
        return np.ascontiguousarray(features.reshape(-1, curves.shape[-1]))


def bridged(days: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """A copy with `np.interp` in the gaps along the first axis. A curve of NaN alone stays so.

    >>> bridged(np.array([0, 1, 4, 5]), np.array([[1.0], [np.nan], [5.0], [np.nan]])).ravel()
    array([1., 2., 5., 5.])
    """
    values = curves.copy().reshape(len(days), -1)
    days = (days - days[0]).astype(values.dtype)
    gaps = [np.flatnonzero(is_missing) for is_missing in np.isnan(values)]
    # Forwards, each gap takes the last value that was seen, and the day of that.
    last_seen = np.repeat(days[:, None], values.shape[1], axis=1)
    for date in range(1, len(days)):
        missing = gaps[date]
        values[date][missing] = values[date - 1].take(missing)
        last_seen[date][missing] = last_seen[date - 1].take(missing)
    # Backwards, it moves onto the line from there to the next date, which is filled by then.
    for date in reversed(range(len(days) - 1)):
        missing = gaps[date]
        before = values[date].take(missing)
        after = values[date + 1].take(missing)
        day_before = last_seen[date].take(missing)
        share = (days[date] - day_before) / (days[date + 1] - day_before)
        between = before + (after - before) * share
        values[date][missing] = np.where(np.isnan(before), after, between)
    return values.reshape(curves.shape)


def clouded(curves: np.ndarray, groups: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """A copy with made-up clouds, which pixels of the same group share.

    Half the groups lose scattered dates, and half a spell of them, from none to nearly all.
    A pixel that would lose every date loses none.
    """
    date_count = len(curves)
    group_count = groups.max() + 1
    share_lost = generator.random(group_count)
    is_scattered = generator.random((date_count, group_count)) < share_lost
    spell_middle = generator.random(group_count)
    from_middle = np.linspace(0, 1, date_count)[:, None] - spell_middle
    is_in_spell = np.abs(from_middle) < share_lost / 2
    loses_scattered = generator.random(group_count) < 0.5
    is_hidden = np.where(loses_scattered, is_scattered, is_in_spell)[:, groups]  # (date, pixel)
    is_left = np.isfinite(curves).any(axis=1) & ~is_hidden
    is_hidden &= is_left.any(axis=0)
    return np.where(is_hidden[:, None], np.float32(np.nan), curves)


def _range_of(values: np.ndarray) -> tuple[float, float]:
    """A band's lowest and highest value, without its outliers unless only they differ."""
    known = values[np.isfinite(values)]
    if not known.size:
        return 0, 0
    lowest, highest = np.percentile(known, _RANGE_PERCENTILES).astype(np.float32)
    if lowest == highest:
        return known.min(), known.max()
    return lowest, highest


def _sorted(values: np.ndarray) -> np.ndarray:
    """`np.sort` along the first axis, by an odd-even sort of whole rows, which is much faster."""
    values = values.copy()
    for turn in range(len(values)):
        start = turn % 2
        first = values[start:-1:2]
        second = values[start + 1 :: 2]
        smaller = np.minimum(first, second)
        np.maximum(first, second, out=second)
        first[:] = smaller
    return values
