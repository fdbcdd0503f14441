"""Seasons on the calendar: which year's are meant, those of zones, and their dates."""

from __future__ import annotations

from datetime import date

import numpy as np

from ..inputs.sensors.table import CELSIUS, KELVIN
from ..methods.phenology import END, SeasonRules, find_seasons
from ..progress import Progress
from ..raster.bands import Band
from .zone_series import ZoneCurves

YEAR_DAYS = 365
WATER_INDEX = "ndwi"
# Up to here, a series is one growing year with its margins.
_LONGEST_SINGLE_YEAR = 550
# The clear corner of a clouded field need not look like the rest.
_LEAST_CLEAR_SHARE = 0.5
_EPOCH = date(1970, 1, 1).toordinal()


def may_show_seasons(band: Band) -> bool:
    """Not a reflectance or a temperature, nor an index that falls as a crop grows."""
    return not (band.centre or band.unit in (KELVIN, CELSIUS) or band.meaning == WATER_INDEX)


def peak_window(days: np.ndarray, first: date | None, progress: Progress) -> tuple[float, float]:
    """The year from `first`. Without it: all of a short series, or a long one's fullest year."""
    if first is None:
        if days[-1] - days[0] <= _LONGEST_SINGLE_YEAR:
            return SeasonRules.peaks_within
        years = range(date.fromordinal(int(days[-1])).year, 0, -1)[: int(np.ptp(days)) // 365 + 2]
        first = max((date(year, 1, 1) for year in years), key=lambda day: _overlap(day, days))
        progress.warn(
            f"The series spans several years, so only the seasons that peak in {first.year} are "
            "dated. For another year, set PEAKS_FROM in Phenology."
        )
    return year_from(first)


def year_from(first: date) -> tuple[float, float]:
    return first.toordinal() - 0.5, first.toordinal() + YEAR_DAYS + 0.5


def zone_seasons(curves: ZoneCurves, rules: SeasonRules) -> np.ndarray:
    """(season, measure, zone), from each zone's mean curve."""
    is_clear = curves.shares >= _LEAST_CLEAR_SHARE * curves.shares.max(axis=0)
    return find_seasons(curves.days, np.where(is_clear, curves.means, np.nan), curves.errors, rules)


def on_the_calendar(seasons: np.ndarray) -> np.ndarray:
    """The same (season, measure, ...) with start, peak and end as days of their own year.

    >>> days = date(2020, 12, 30).toordinal() + np.array([0.0, 1, 2, 2, 0.5, 0.5])
    >>> on_the_calendar(days[None])[0, :3].tolist()
    [365.0, 366.0, 1.0]
    """
    seasons = seasons.copy()
    ordinals = seasons[:, : END + 1]
    is_known = np.isfinite(ordinals)
    days = (ordinals[is_known] - _EPOCH).astype("datetime64[D]")
    ordinals[is_known] = (days - days.astype("datetime64[Y]")).astype(int) + 1
    return seasons


def _overlap(new_year: date, days: np.ndarray) -> float:
    start = new_year.toordinal()
    return min(start + YEAR_DAYS - 1, days[-1]) - max(start, days[0])
