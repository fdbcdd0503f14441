"""Seasons as columns of a table, and in words."""

from __future__ import annotations

import math
from datetime import date

import numpy as np

from ..dates import short_date
from ..methods.curves import MIN_DATES
from ..methods.phenology import AMPLITUDE, END, LENGTH, MEASURES, START

STATUS = "season"
WHOLE, NO_START, NO_END, PEAK_ONLY, NO_SEASON, NO_DATA = (
    "whole",
    "began before the series",
    "not ended",
    "peak only",
    "none",
    "too few dates",
)


def measure_names(season: int) -> list[str]:
    """Those of the first season are plain, and those of the second end in _2."""
    return [f"{name}_{season + 1}" if season else name for name in MEASURES]


def as_date(ordinal: float) -> date | None:
    return date.fromordinal(int(ordinal)) if math.isfinite(ordinal) else None


def statuses(first: np.ndarray, dates: np.ndarray) -> list[str]:
    """What each zone's (measure, zone) first season lacks, given its number of clear dates."""
    no_start, no_end, no_season = np.isnan(first[[START, END, AMPLITUDE]])
    cases = dates < MIN_DATES, no_season, no_start & no_end, no_start, no_end
    return np.select(cases, [NO_DATA, NO_SEASON, PEAK_ONLY, NO_START, NO_END], WHOLE).tolist()


def season_columns(
    seasons: np.ndarray, days_of_year: np.ndarray, dates: np.ndarray
) -> dict[str, np.ndarray]:
    """From (season, measure, zone) arrays. What is not known is masked."""
    columns = {STATUS: np.array(statuses(seasons[0], dates))}
    for number, (season, numbered) in enumerate(zip(seasons, days_of_year)):
        for place, name in enumerate(measure_names(number)):
            kind = np.int32 if place <= LENGTH else float
            values = np.nan_to_num(numbered[place]).round(4).astype(kind)
            columns[name] = np.ma.masked_array(values, np.isnan(season[place]))
        for name, ordinals in zip(measure_names(number), season[: END + 1]):
            days = np.datetime64("0001-01-01") + np.nan_to_num(ordinals - 1).astype(int)
            columns[f"{name}_date"] = np.ma.masked_array(days, np.isnan(ordinals))
    return columns


def in_words(seasons: np.ndarray) -> str:
    """One zone's (season, measure), such as "Green-up 3 May, peak 2 Jul, end 9 Sep"."""
    phrases = [
        ", ".join(
            f"{word} {short_date(day)}"
            for word, day in zip(("green-up", "peak", "end"), map(as_date, season[: END + 1]))
            if day
        )
        for season in seasons
    ]
    text = "; then ".join(filter(None, phrases)) or "no season"
    return text[0].upper() + text[1:]
