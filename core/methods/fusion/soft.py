"""The soft fusion operators of Bisquert et al. (2014), pixel by pixel.

Each is a blend of a fine value and a coarse one, both (band, row, column) on the fine grid. The
plainest is their mean, weighted by each one's validity for the date raised to a power.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class SeriesValues:
    """What one series says at each pixel.

    Parameters
    ----------
    value
        The weighted mean of the images used; NaN where none is clear.
    validity
        The largest validity among them.
    weight
        The sum of their weights.
    """

    value: np.ndarray
    validity: np.ndarray | float
    weight: np.ndarray | float


def most_valid(
    images: Iterable[tuple[np.ndarray, float]], count: int, power: float
) -> SeriesValues:
    """Equation 4: at each pixel, the first `count` clear ones of (values, validity).

    The images come most valid first, and are drawn only for as long as a pixel needs more.
    """
    remaining = iter(images)
    values, validity = next(remaining)
    clear = ~np.isnan(values)
    if count == 1 and clear.all():
        return SeriesValues(values, validity, _weight(validity, power))
    used = clear.astype(np.int16)
    best = clear * np.float32(validity)
    weight = clear * np.float32(_weight(validity, power))
    total = np.where(clear, values, 0) * weight
    while True:
        needs_more = used < count
        image = next(remaining, None) if needs_more.any() else None
        if image is None:
            break
        values, validity = image
        clear = needs_more & ~np.isnan(values)
        used += clear
        share = clear * np.float32(_weight(validity, power))
        total += np.where(clear, values, 0) * share
        weight += share
        np.maximum(best, clear * np.float32(validity), out=best)
    unseen = used == 0
    best[unseen] = np.nan
    weight[unseen] = np.nan
    return SeriesValues(total / weight, best, weight)


def weighted_average(fine: SeriesValues, coarse: SeriesValues) -> np.ndarray:
    """Equation 3.

    >>> fine = SeriesValues(np.array([0.8]), validity=0.5, weight=0.5)
    >>> coarse = SeriesValues(np.array([0.2]), validity=1, weight=1)
    >>> weighted_average(fine, coarse)
    array([0.4])
    """
    return _blend(fine.value, fine.weight, coarse.value, coarse.weight)


def preference(
    fine: SeriesValues, coarse: SeriesValues, exponent: float, times: float, growing: np.ndarray
) -> np.ndarray:
    """Equation 5, or equation 6 for the bands that are `growing`."""
    high, low = fine.validity, coarse.validity
    average = _blend(fine.value, _weight(high, exponent), coarse.value, _weight(low, exponent))
    preferred = _blend(fine.value, _weight(high, 1 / times), coarse.value, _weight(low, times))
    return np.where(
        growing,
        np.maximum(np.minimum(average, 1 - high), preferred),
        np.minimum(np.maximum(average, high), preferred),
    )


def change(
    fine: SeriesValues, coarse: SeriesValues, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """Equation 7; `least` and `most` are the minimum and the percentile of |fine - coarse|."""
    excess = np.abs(fine.value - coarse.value) - least
    # Where the two are equal but for rounding, no pixel has changed more than another.
    span = np.where(most - least > 1e-5 * most, most - least, np.inf).astype(np.float32)
    share = np.where(excess > most - least + 1e-5 * most, 1, np.clip(excess / span, 0, 1))
    return _blend(fine.value, share * fine.validity, coarse.value, (1 - share) * coarse.validity)


def fuzzy_rules(fine: SeriesValues, coarse: SeriesValues) -> np.ndarray:
    """Three Mamdani rules (low, medium, high) on 0 to 1, with the centroid in closed form."""
    first, second = np.clip(fine.value, 0, 1), np.clip(coarse.value, 0, 1)
    low, medium, high = (
        np.maximum(1 - 2 * np.minimum(np.abs(first - peak), np.abs(second - peak)), 0)
        for peak in (0, 0.5, 1)
    )
    lower_area, lower_moment = _clipped_pair(low, medium)
    upper_area, upper_moment = _clipped_pair(medium, high)
    return (lower_moment + upper_area + upper_moment) / (2 * (lower_area + upper_area))


def where_one_is_clear(fused: np.ndarray, fine: SeriesValues, coarse: SeriesValues) -> np.ndarray:
    """Where only one series has a value, that value."""
    missing = np.isnan(fine.value) | np.isnan(coarse.value)
    if missing.any():
        np.copyto(fused, np.fmax(fine.value, coarse.value), where=missing)
    return fused


def _weight(validity: np.ndarray | float, power: float) -> np.ndarray | float:
    # The floor keeps a high power from turning a valid image's weight into a Float32 zero.
    weight = np.maximum(validity**power, 1e-30)
    return weight if isinstance(validity, np.ndarray) else float(weight)


def _blend(
    first: np.ndarray,
    first_weight: np.ndarray | float,
    second: np.ndarray,
    second_weight: np.ndarray | float,
) -> np.ndarray:
    blended = first - second
    blended *= first_weight / (first_weight + second_weight)
    blended += second
    return blended


def _clipped_pair(falling: np.ndarray, rising: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Area and moment on 0 to 1 of max(min(falling, 1 - t), min(rising, t))."""
    both = np.minimum(np.minimum(falling, rising), 0.5)
    left = falling - falling**2 / 2
    right = rising - rising**2 / 2
    shared = both - both**2
    moment = left - (falling / 2 - falling**3 / 6) + (rising / 2 - rising**3 / 6) - shared / 2
    return left + right - shared, moment
