"""Plain ways to fill a date from the images around it."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

_GAUSSIAN_DAYS = 20


def linear_in_time(images: Iterable[tuple[np.ndarray, float]]) -> np.ndarray:
    """Each pixel on day 0, between its nearest clear values; beyond them, the nearest.

    >>> linear_in_time([(np.array([1.0, np.nan]), -1), (np.array([5.0, 7.0]), 3)]).round().tolist()
    [2.0, 7.0]
    """
    values = away = np.empty(0)
    for image, day in images:
        if not values.size:
            values = np.full((2, *image.shape), np.nan, np.float32)
            away = np.full_like(values, np.inf)
        side, age = int(day > 0), max(abs(day), 1e-6)
        is_nearer = ~np.isnan(image) & (away[side] > age)
        values[side][is_nearer], away[side][is_nearer] = image[is_nearer], age
    weights = 1 / away
    total = weights.sum(axis=0)
    return (np.nan_to_num(values) * weights).sum(axis=0) / np.where(total > 0, total, np.nan)


def gaussian_in_time(images: Iterable[tuple[np.ndarray, float]]) -> np.ndarray:
    """Each pixel's clear values, averaged under a Gaussian about day 0, as in EFAST."""
    total = weights = np.zeros(1)
    for image, day in images:
        weight = np.exp(-0.5 * (day / _GAUSSIAN_DAYS) ** 2) + 1e-12 / max(day**2, 1)
        total, weights = total + weight * np.nan_to_num(image), weights + weight * ~np.isnan(image)
    return (total / np.where(weights > 0, weights, np.nan)).astype(np.float32)
