"""Seasons in words."""

from __future__ import annotations

import math
from datetime import date

import numpy as np

from ..dates import short_date
from ..methods.phenology import END, PROVISIONAL, START, START_DOUBT

STATUS = "season"
WHOLE = "whole"
NO_START = "began before the series"
NO_END = "not ended"
PEAK_ONLY = "peak only"
NO_SEASON = "none"
NO_DATA = "too few dates"
_MOST_TOLD = 3


def as_date(ordinal: float) -> date | None:
    return date.fromordinal(int(ordinal)) if math.isfinite(ordinal) else None


def statuses(seasons: np.ndarray, is_well_seen: np.ndarray) -> list[str]:
    """What each of some (measure, season) seasons lacks, or why there is none."""
    no_start, no_end, no_season = np.isnan(seasons[[START, END, PROVISIONAL]])
    cases = no_season & ~is_well_seen, no_season, no_start & no_end, no_start, no_end
    return np.select(cases, [NO_DATA, NO_SEASON, PEAK_ONLY, NO_START, NO_END], WHOLE).tolist()


def in_words(seasons: np.ndarray) -> str:
    """One zone's (season, measure), such as "Green-up 3 May ±4 days, peak 2 Jul ±9"."""
    phrases = [phrase for phrase in map(_one_in_words, seasons) if phrase]
    if len(phrases) > _MOST_TOLD:
        return f"{len(phrases)} seasons. The latest: {_one_in_words(seasons[-1])}"
    text = "; then ".join(phrases) or "no season"
    return text[0].upper() + text[1:]


def _one_in_words(season: np.ndarray) -> str:
    parts: list[str] = []
    for word, ordinal, doubt in zip(("green-up", "peak", "end"), season, season[START_DOUBT:]):
        if day := as_date(ordinal):
            unit = "" if parts else " days"
            parts.append(f"{word} {short_date(day)} ±{doubt:.0f}{unit}")
    note = " (provisional: still under way)" if season[PROVISIONAL] == 1 else ""
    return ", ".join(parts) + note
