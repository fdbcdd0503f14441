"""Each field's state on the latest date: its value, its season, and who saw it last."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..methods import peers
from ..methods.phenology import (
    END,
    MEASURES,
    PEAK,
    PEAK_VALUE,
    PROVISIONAL,
    START,
    START_DOUBT,
    Seasons,
    all_seasons,
)
from ..raster.columns import date_column, number_column
from .flags import crop_columns, day_in_words
from .readings import Readings

FINE = "fine sensor"
COARSE_ONLY = "coarse sensor only"
UNSEEN = "not seen"
CHANGE_DAYS = 14
_YEAR = 365.25
# A field of so many coarse pixels has twice the error variance of a large one.
_MIXED_CELLS = 4
# A field that was harvested longer ago is waiting for its next crop.
_FRESH_DAYS = 60
# Of the top, where a season's peak stage ends.
_TOP_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class FieldStates:
    """`values` and `errors` are (date, field), and `columns` have a value for each field."""

    days: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    fine: Readings
    columns: dict[str, np.ndarray]

    @classmethod
    def of(
        cls,
        fused: Readings,
        errors: np.ndarray,
        fine: Readings,
        coarse: Readings,
        crops: Sequence[str],
    ) -> FieldStates:
        days, values = fused.days, fused.means
        errors = np.nan_to_num(errors) * _small_field_factors(coarse)
        errors = peers.with_image_noise(values, errors)
        value = values[-1]
        last_seen = _last_day_seen(fine)
        seen_by = _seen_by(last_seen, _last_day_seen(coarse), days[-1])
        seasons = all_seasons(days, values, errors, sightings=np.union1d(fine.days, coarse.days))
        season = _latest_season(seasons, len(crops))
        columns = {
            "index_date": date_column(np.where(np.isfinite(value), days[-1], np.nan)),
            "index_value": number_column(value),
            "index_error": number_column(np.where(np.isfinite(value), errors[-1], np.nan)),
            "index_change": number_column(value - _at(days, values, days[-1] - CHANGE_DAYS)),
            "last_seen": date_column(last_seen),
            "days_unseen": number_column(days[-1] - last_seen, int),
            "seen_by": seen_by,
            "stage": _stages(season, value, days[-1]),
            "start_date": date_column(season[START]),
            "peak_date": date_column(season[PEAK]),
            "end_date": date_column(season[END]),
            "start_doubt": number_column(season[START_DOUBT], int),
            "provisional": number_column(season[PROVISIONAL], int),
            "vs_earlier_years": number_column(value - _in_earlier_years(days, values)),
            "days_later_than_usual": number_column(_later_than_usual(seasons, season[START]), int),
        }
        caveats = [_caveat(sensor, day) for sensor, day in zip(seen_by, last_seen)]
        standing = crop_columns(days, values, errors, fine, crops, caveats)
        return cls(days, values, errors, fine, {**standing, **columns})


def _small_field_factors(coarse: Readings) -> np.ndarray:
    """What errors are multiplied by: a field of few coarse pixels shares its neighbours' change."""
    if not len(coarse.days):
        return np.ones(coarse.pixels.shape[1])
    cells = np.fmax.reduce(coarse.pixels, initial=1)
    return np.sqrt(1 + _MIXED_CELLS / cells)


def _seen_by(last_fine: np.ndarray, last_coarse: np.ndarray, today: float) -> np.ndarray:
    """The sensor that each field's latest value rests on, from the last day that each saw it."""
    seen_by = np.where(np.isfinite(last_fine), FINE, UNSEEN)
    is_coarse_later = np.nan_to_num(last_coarse) > np.nan_to_num(last_fine)
    return np.where(is_coarse_later & (last_fine != today), COARSE_ONLY, seen_by)


def _caveat(seen_by: str, last_seen: float) -> str:
    if seen_by != COARSE_ONLY:
        return ""
    if np.isnan(last_seen):
        return "Only the coarse sensor has seen it."
    return f"Only the coarse sensor has seen it since {day_in_words(last_seen)}."


def _latest_season(seasons: Seasons, count: int) -> np.ndarray:
    """(measure, field); NaN for a field with no season."""
    found = np.full((len(MEASURES), count), np.nan)
    is_last = np.diff(seasons.curve, append=count) > 0
    found[:, seasons.curve[is_last]] = seasons.measures[:, is_last]
    return found


def _stages(season: np.ndarray, value: np.ndarray, today: float) -> np.ndarray:
    """Each field has the first of these stages that fits it."""
    since_end = np.nan_to_num(today - season[END], nan=-1)
    is_near_top = np.nan_to_num(value / season[PEAK_VALUE]) >= _TOP_SHARE
    stages = {
        "not known": np.isnan(value),
        "no season": np.isnan(season[PROVISIONAL]),
        "between seasons": since_end > _FRESH_DAYS,
        "ended": season[PROVISIONAL] == 0,
        "greening up": np.isnan(season[PEAK_VALUE]),
        "at its peak": is_near_top,
    }
    return np.select(list(stages.values()), list(stages), "ripening")


def _in_earlier_years(days: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The median of each field's values on this day of the year."""
    years = range(1, int((days[-1] - days[0]) / _YEAR) + 1)
    earlier = [_at(days, values, days[-1] - _YEAR * back) for back in years]
    return peers.median_of(np.reshape(earlier, (-1, values.shape[1])), 0)


def _later_than_usual(seasons: Seasons, latest_start: np.ndarray) -> np.ndarray:
    """Days from the mean of a field's starts at that time of earlier years to its latest start."""
    days_ago = latest_start[seasons.curve] - seasons.measures[START]
    years_ago = np.round(days_ago / _YEAR)
    days_later = days_ago - years_ago * _YEAR
    is_alike = np.nan_to_num(years_ago) > 0
    is_alike &= np.abs(np.nan_to_num(days_later)) <= _FRESH_DAYS
    fields = seasons.curve[is_alike]
    counts = np.bincount(fields, minlength=len(latest_start))
    totals = np.bincount(fields, weights=days_later[is_alike], minlength=len(latest_start))
    return totals / np.where(counts > 0, counts, np.nan)


def _at(days: np.ndarray, values: np.ndarray, day: float) -> np.ndarray:
    """Each field's value on a day, linear between the dates on either side."""
    after = int(np.searchsorted(days, day))
    if day < days[0]:
        return np.full(values.shape[1], np.nan)
    if days[after] == day:
        return values[after]
    share = (day - days[after - 1]) / (days[after] - days[after - 1])
    return values[after - 1] + share * (values[after] - values[after - 1])


def _last_day_seen(readings: Readings) -> np.ndarray:
    seen = np.where(np.isfinite(readings.means), readings.days[:, None], np.nan)
    return np.fmax.reduce(seen, initial=np.nan)
