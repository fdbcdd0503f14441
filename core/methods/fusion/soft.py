"""The soft fusion operators of Bisquert et al. (2014), pixel by pixel.

Each blends a fine value h and a coarse value l, both (band, row, column) on the fine grid, by their
validities vh and vl for the date. With blend(a, b) = (a h + b l) / (a + b),

    weighted average = blend(vh ** exponent, vl ** exponent)
    preferred = blend(vh ** (1 / times), vl ** times)
    preference = min(max(weighted average, vh), preferred)          in a senescent season
                 max(min(weighted average, 1 - vh), preferred)      in a growing one
    change = blend(s vh, (1 - s) vl),   s = (|h - l| - least) / (most - least), within 0 to 1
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

    The images come most valid first, and are read only for as long as a pixel needs more.
    """
    remaining = iter(images)
    values, validity = next(remaining)
    clear = ~np.isnan(values)
    if count == 1 and clear.all():
        return SeriesValues(values, validity, _weight(validity, power))
    used_count = clear.astype(np.int16)
    best_validity = clear * np.float32(validity)
    total_weight = clear * np.float32(_weight(validity, power))
    total = np.where(clear, values, 0) * total_weight
    while True:
        needs_more = used_count < count
        if not needs_more.any():
            break
        image = next(remaining, None)
        if image is None:
            break
        values, validity = image
        clear = needs_more & ~np.isnan(values)
        used_count += clear
        weight = clear * np.float32(_weight(validity, power))
        total += np.where(clear, values, 0) * weight
        total_weight += weight
        np.maximum(best_validity, clear * np.float32(validity), out=best_validity)
    unseen = used_count == 0
    best_validity[unseen] = np.nan
    total_weight[unseen] = np.nan
    return SeriesValues(total / total_weight, best_validity, total_weight)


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

    def blend(fine_power: float, coarse_power: float) -> np.ndarray:
        fine_weight = _weight(fine.validity, fine_power)
        coarse_weight = _weight(coarse.validity, coarse_power)
        return _blend(fine.value, fine_weight, coarse.value, coarse_weight)

    average = blend(exponent, exponent)
    preferred = blend(1 / times, times)
    return np.where(
        growing,
        np.maximum(np.minimum(average, 1 - fine.validity), preferred),
        np.minimum(np.maximum(average, fine.validity), preferred),
    )


def change(
    fine: SeriesValues, coarse: SeriesValues, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """Equation 7; `least` and `most` are the minimum and the percentile of |fine - coarse|."""
    excess = np.abs(fine.value - coarse.value) - least
    span = most - least
    rounding = 1e-5 * most
    # Where the two are equal but for rounding, no pixel has changed more than another.
    divisor = np.where(span > rounding, span, np.inf).astype(np.float32)
    share = np.where(excess > span + rounding, 1, np.clip(excess / divisor, 0, 1))
    return _blend(fine.value, share * fine.validity, coarse.value, (1 - share) * coarse.validity)


def fuzzy_rules(fine: SeriesValues, coarse: SeriesValues) -> np.ndarray:
    """Three Mamdani rules (low, medium, high) on 0 to 1, with the centroid in closed form."""
    fine_value = np.clip(fine.value, 0, 1)
    coarse_value = np.clip(coarse.value, 0, 1)

    def strength(peak: float) -> np.ndarray:
        """The larger of the two values' memberships of the triangular set with this peak."""
        distance = np.minimum(np.abs(fine_value - peak), np.abs(coarse_value - peak))
        return np.maximum(1 - 2 * distance, 0)

    low, medium, high = strength(0), strength(0.5), strength(1)
    lower_area, lower_moment = _clipped_pair(low, medium)
    upper_area, upper_moment = _clipped_pair(medium, high)
    # With t from 0 to 1, a value is t / 2 in the lower half, and (1 + t) / 2 in the upper.
    return (lower_moment + upper_area + upper_moment) / (2 * (lower_area + upper_area))


def where_one_is_clear(fused: np.ndarray, fine: SeriesValues, coarse: SeriesValues) -> np.ndarray:
    """`fused`, in which a pixel that only one series shows takes that series' value. In place."""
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
    """The weighted mean of the two."""
    blended = first - second
    blended *= first_weight / (first_weight + second_weight)
    blended += second
    return blended


def _clipped_pair(falling: np.ndarray, rising: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Area and moment on 0 to 1 of max(min(falling, 1 - t), min(rising, t))."""
    overlap_height = np.minimum(np.minimum(falling, rising), 0.5)
    falling_area = falling - falling**2 / 2
    rising_area = rising - rising**2 / 2
    overlap_area = overlap_height - overlap_height**2
    # The falling shape's moment is its area less that of its mirror image, which rises.
    moment = falling_area - (falling / 2 - falling**3 / 6)
    moment += rising / 2 - rising**3 / 6
    moment -= overlap_area / 2
    return falling_area + rising_area - overlap_area, moment
