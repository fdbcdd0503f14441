"""Which bands and ranges to show, on the map and in reports alike."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_RED = (620, 700)
_GREEN = (520, 590)
_BLUE = (440, 510)
_NIR = (760, 920)
_SWIR = (1500, 1750)
_COMPOSITES = ((_RED, _GREEN, _BLUE), (_NIR, _RED, _GREEN), (_SWIR, _NIR, _RED), (_NIR, _RED, _RED))


def colour_bands(centres: Sequence[float | None]) -> list[int]:
    """Indices for red, green and blue, or a single index, from the bands' wavelengths in nm.

    True colour if it can be had, else false colour, else the first three bands reversed.

    >>> colour_bands([560, 660, 860])
    [2, 1, 0]
    """
    for composite in _COMPOSITES:
        nearest = [_nearest_band(centres, low, high) for low, high in composite]
        found = [index for index in nearest if index is not None]
        if len(found) == 3:
            return found
    return [2, 1, 0] if len(centres) >= 3 else [0]


def _nearest_band(centres: Sequence[float | None], low: float, high: float) -> int | None:
    """Of the bands within these wavelengths, the one nearest to their middle."""
    distances = {
        index: abs(centre - (low + high) / 2)
        for index, centre in enumerate(centres)
        if centre and low <= centre <= high
    }
    return min(distances, key=lambda index: distances[index], default=None)


def equal_steps(days: Sequence[int], count: int) -> list[int]:
    """The first days of up to `count` equal classes that span all but the outliers.

    >>> equal_steps(range(101), 3), equal_steps([7, 7], 3), equal_steps([], 3)
    ([2, 34, 66], [7], [])
    """
    if not len(days):
        return []
    low, high = np.percentile(days, [2, 98])
    return sorted({round(day) for day in np.linspace(low, high, count, endpoint=False).tolist()})


def year_stops(days: np.ndarray, count: int) -> list[tuple[int, float]]:
    """Days of the year, in order, each with its place from 0 to 1 in a season of such days.

    >>> year_stops(np.array([345, 25]).repeat(50), 2)
    [(1, 0.47), (25, 1.0), (345, 0.0), (365, 0.44)]
    """
    if days.size:  # a season may run through New Year, so days are counted around their mean
        radians_per_day = 2 * np.pi / 365
        middle = np.angle(np.exp(1j * radians_per_day * days).sum()) / radians_per_day
        unwound = (days - middle + 182.5) % 365 + middle - 182.5  # within half a year of it
    else:
        unwound = np.array([1, 365])
    low, high = np.round(np.percentile(unwound, [2, 98])).astype(int).tolist()
    high = max(high, low + 1)
    stops = {round(day) for day in np.linspace(low, high, count).tolist()}
    for new_year in (0, 365):
        if low <= new_year < high:
            stops |= {new_year, new_year + 1}
    found = []
    for day in stops:
        day_of_year = (day - 1) % 365 + 1
        place = (day - low) / (high - low)
        found.append((day_of_year, round(place, 2)))
    return sorted(found)
