"""Plain ways to fill a date from the images around it.

Images come as pairs of values and days from the date to be made, which is day 0. The values may
have any shape, the same for all, with NaN for gaps. With a pixel's nearest clear values a days
before and b days after,

    linear = (before / a + after / b) / (1 / a + 1 / b)
    its variance = rate * (1 / (1 / a + 1 / b) + own days)
    Gaussian = the mean of all its clear values, weighted by exp(-(day / 20) ** 2 / 2)
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

_GAUSSIAN_DAYS = 20


def linear_in_time(images: Iterable[tuple[np.ndarray, float]]) -> np.ndarray:
    """Each pixel on day 0, between its nearest clear values; beyond them, the nearest.

    >>> linear_in_time([(np.array([1.0, np.nan]), -1), (np.array([5.0, 7.0]), 3)]).round().tolist()
    [2.0, 7.0]
    """
    values, ages = _nearest_on_each_side(images)
    weights = 1 / ages
    total = weights.sum(axis=0)
    return (np.nan_to_num(values) * weights).sum(axis=0) / np.where(total > 0, total, np.nan)


def _nearest_on_each_side(
    images: Iterable[tuple[np.ndarray, float]],
) -> tuple[np.ndarray, np.ndarray]:
    """(before and after, ...) values, and their ages in days; infinite where there is none."""
    values, ages = np.empty(0), np.empty(0)
    for image, day in images:
        if not values.size:
            values = np.full((2, *image.shape), np.nan, np.float32)
            ages = np.full_like(values, np.inf)
        side = 1 if day > 0 else 0
        age = max(abs(day), 1e-6)
        is_nearer = ~np.isnan(image) & (ages[side] > age)
        np.copyto(values[side], image, where=is_nearer)
        np.copyto(ages[side], age, where=is_nearer)
    return values, ages


def gaussian_in_time(images: Iterable[tuple[np.ndarray, float]]) -> np.ndarray:
    """Each pixel's clear values, averaged under a Gaussian about day 0, as in EFAST."""
    total, weights = np.zeros(1), np.zeros(1)
    for image, day in images:
        # The second term takes over where all images are so far off that the first is 0.
        weight = np.exp(-0.5 * (day / _GAUSSIAN_DAYS) ** 2) + 1e-12 / max(day**2, 1)
        total = total + weight * np.nan_to_num(image)
        weights = weights + weight * ~np.isnan(image)
    return (total / np.where(weights > 0, weights, np.nan)).astype(np.float32)


def bridge_days(days: Sequence[float]) -> float:
    """The variance on day 0, in days, of a random walk that is known on these days.

    >>> bridge_days([-10, 10, 30]), bridge_days([4, 9]), bridge_days([])
    (5.0, 4.0, inf)
    """
    before = min((-day for day in days if day <= 0), default=np.inf)
    after = min((day for day in days if day > 0), default=np.inf)
    nearest = min(before, after)
    if nearest in (0, np.inf):
        return float(nearest)
    return float(1 / (1 / before + 1 / after))


def nearest_sides(days: Sequence[float]) -> tuple[int, int] | None:
    """The indices of the last day before day 0 and the first after it, if there are both.

    >>> nearest_sides([9, -3, -7, 2]), nearest_sides([9, 2])
    ((1, 3), None)
    """
    before = [day for day in days if day < 0]
    after = [day for day in days if day > 0]
    if not before or not after:
        return None
    return days.index(max(before)), days.index(min(after))


def interpolation_variance(
    images: Sequence[tuple[np.ndarray, float]], rate: np.ndarray, own_days: float
) -> np.ndarray:
    """The variance of `linear_in_time`, up to a factor, if each pixel is a random walk.

    Its variance per day is half the usual `rate` and half the pixel's own. What belongs to one
    image alone counts as `own_days` more.
    """
    (before, after), (days_before, days_after) = _nearest_on_each_side(images)
    own_rate = (after - before) ** 2 / (days_before + days_after)
    rates = np.where(np.isnan(own_rate), rate, (rate + own_rate) / 2)
    nearness = 1 / days_before + 1 / days_after
    bridge = 1 / np.where(nearness > 0, nearness, np.nan)  # `bridge_days`, pixel by pixel
    return (rates * (bridge + own_days)).astype(np.float32)


def leaning(values: np.ndarray, plain: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    """The step from `values` toward a `plain` prediction: d / (1 + (d / tolerance) ** 2).

    A difference d far beyond `tolerance` is a real change, and so gives next to no step.
    """
    step = np.nan_to_num(plain - values)
    return step * (tolerance / np.hypot(tolerance, step)) ** 2
