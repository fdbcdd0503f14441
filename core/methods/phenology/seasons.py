"""When each curve greens up, peaks and ends.

    start: where the rise passes  base before + threshold * (top - base before)
    end: where the fall passes  base after + end threshold * (top - base after)
    base = (base before + base after) / 2,   amplitude = top - base
    integral = the area between the curve and the base, from start to end

`days` rise, and values and errors are (date, curve).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .curves import Curves
from .doubt import Doubt
from .flanks import FALL, RISE, Flanks
from .measures import END, MEASURES, PEAK, START, Seasons
from .observations import APART, Observations, curve_at, own_days
from .outliers import without_outliers
from .rules import MIN_DATES, SeasonRules
from .turning_points import Peaks, season_peaks

# A peak is dated only if the curve lies lower on both sides by this share of the amplitude.
_PEAK_DROP = 0.05
# A season must be this wide at a quarter of its height.
_SHORTEST_DAYS = 25
# A crop that is still rising is expected to keep its pace of the last days for so many more.
_PACE_DAYS, _GROWING_DAYS = 20, 15
# A crop that has kept half its height so soon after its peak is hurt, and has not ended.
_SETBACK_DAYS = 90
# Until the top is seen, the level at which the season starts may still rise.
_GROWING_DOUBT = 8
_VALUES_AT_ONCE = 2**17
_USUAL_RULES = SeasonRules()


def all_seasons(
    days: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray | None = None,
    rules: SeasonRules = _USUAL_RULES,
    sightings: np.ndarray | None = None,
) -> Seasons:
    """The seasons of every year. `sightings` are the days on which a fused series was observed.

    >>> days = np.arange(0.0, 360, 8)
    >>> bell = 0.2 + 0.6 * np.exp(-0.5 * ((days - 180) / 30) ** 2)
    >>> all_seasons(days, bell[:, None], rules=SeasonRules(0.5)).measures[:3, 0].tolist()
    [144.0, 180.0, 216.0]
    """
    parts = []
    if sightings is not None:
        sightings = sightings - days[0]
    for columns, curves in _fitted(days, values, errors):
        peaks = season_peaks(curves, rules.min_amplitude)
        if len(peaks.knot):
            found = _measured(curves, peaks, rules, float(days[0]), sightings)
            parts.append(replace(found, curve=columns[found.curve]))
    return Seasons.joined(parts)


def fitted_values(
    days: np.ndarray, values: np.ndarray, errors: np.ndarray | None, wanted: np.ndarray
) -> np.ndarray:
    """(wanted day, curve): the curves on which the seasons are measured."""
    found = np.full((len(wanted), values.shape[1]), np.nan, np.float32)
    for columns, curves in _fitted(days, values, errors):
        times = wanted - days[0] + APART * np.arange(len(columns))[:, None]
        found[:, columns] = curves.at(times.ravel()).reshape(times.shape).T
    return found


def without_strays(days: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The (date, curve) values with NaN in place of missed clouds, snow and spikes."""
    clean = values.copy()
    for columns, curves in _fitted(days, values, None):
        kept = curves.observed
        clean[:, columns] = np.nan
        dates = np.searchsorted(days - days[0], own_days(kept.times))
        clean[dates, columns[curve_at(kept.times)]] = kept.values
    return clean


def _fitted(
    days: np.ndarray, values: np.ndarray, errors: np.ndarray | None
) -> Iterator[tuple[np.ndarray, Curves]]:
    """The columns with enough dates and their curves, in batches that fit the processor's cache."""
    usable = np.flatnonzero(np.isfinite(values).sum(axis=0) >= MIN_DATES)
    size = max(_VALUES_AT_ONCE // len(days), 1)
    for start in range(0, len(usable), size):
        columns = usable[start : start + size]
        stated = None if errors is None else errors.take(columns, 1)
        observed = Observations.of(np.asarray(days, float), values.take(columns, 1), stated)
        yield columns, Curves.fit(without_outliers(observed))


@dataclass(frozen=True, eq=False)
class _Boundary:
    """Each season's start or end. `day` and `place` stop at the series' end if it is not shown."""

    level: np.ndarray
    place: tuple[np.ndarray, np.ndarray]
    day: np.ndarray
    is_shown: np.ndarray


def _measured(
    curves: Curves, peaks: Peaks, rules: SeasonRules, origin: float, sightings: np.ndarray | None
) -> Seasons:
    """The measures of each peak's season. `origin` is the day of the series' first date."""
    summit_piece, summit_part = curves.summit(peaks.knot)
    summit_day = curves.time(summit_piece, summit_part)
    top = curves.value(summit_piece, summit_part)
    rise = Flanks(curves, peaks, top, RISE)
    fall = Flanks(curves, peaks, top, FALL)

    # The bases. A flank is whole if another season lies beyond it, or if it has levelled off.
    rise_has_foot, rise_has_top = rise.has_levelled(fall.days_to_end)
    fall_has_foot, fall_has_top = fall.has_levelled(rise.days_to_end)
    is_whole_rise = ~rise.is_open | (rise.is_seen & rise_has_foot)
    is_setback = (fall.lowest > (rise.base + top) / 2) & (fall.days_to_end < _SETBACK_DAYS)
    is_whole_fall = ~fall.is_open | (fall.is_seen & fall_has_foot & ~is_setback)
    # A flank that the series cuts off takes the other's base, if that is lower.
    lower_base = np.minimum(rise.base, fall.base)
    base_before = np.where(is_whole_rise, rise.base, lower_base)
    base_after = np.where(is_whole_fall, fall.base, lower_base)
    base = (base_before + base_after) / 2
    amplitude = top - base

    # The start and the end. Each needs a top that the series shows, or lets one expect.
    is_growing = ~fall.is_seen & ~rise_has_top
    expected_top = rise.top + _growth_to_come(curves, peaks)
    start_level = base_before + rules.threshold * (expected_top - base_before)
    end_threshold = rules.end_threshold or rules.threshold
    end_level = base_after + end_threshold * (top - base_after)
    start = _boundary(curves, rise, start_level, has_top=fall.is_seen | is_whole_rise)
    end = _boundary(curves, fall, end_level, has_top=rise.is_seen | (is_whole_fall & fall_has_top))

    has_peak = top - np.maximum(rise.lowest, fall.lowest) > _PEAK_DROP * amplitude
    peak = np.where(has_peak, _middle_of_top(curves, peaks, rise, fall, amplitude), np.nan)
    peak = np.where(np.isnan(peak), summit_day, peak)
    peak = np.minimum(np.maximum(peak, start.day), end.day)
    area = curves.area(start.place, end.place) - base * (end.day - start.day)

    doubt = Doubt(curves, peaks, amplitude, sightings)
    peak_doubt = doubt.of_peak(rise, fall, summit_piece, summit_day)
    start_doubt = doubt.of_crossing(rise, start.level, start.place[0], start.day)
    end_doubt = doubt.of_crossing(fall, end.level, end.place[0], end.day)
    start_doubt = np.hypot(start_doubt, np.where(is_growing, _GROWING_DOUBT, 0))

    days = np.floor(origin + np.array([start.day, peak, end.day]) + 0.5)
    is_shown = np.array([start.is_shown, has_peak, end.is_shown])
    dates = np.where(is_shown, days, np.nan)
    doubts = np.where(is_shown, np.ceil([start_doubt, peak_doubt, end_doubt]), np.nan)
    length = dates[END] - dates[START]
    measures = {
        "start": dates[START],
        "peak": dates[PEAK],
        "end": dates[END],
        "length": length,
        "amplitude": np.where(is_growing, np.nan, amplitude),
        "integral": np.where(np.isnan(length), np.nan, area),
        "start_doubt": doubts[START],
        "peak_doubt": doubts[PEAK],
        "end_doubt": doubts[END],
        "base_value": base,
        "peak_value": np.where(is_growing, np.nan, top),
        "provisional": fall.is_open & ~end.is_shown,
    }
    seasons = Seasons(
        curve=curve_at(curves.observed.times[peaks.knot]),
        day=days[PEAK],
        size=area,
        measures=np.array([measures[name] for name in MEASURES]),
    )
    quarter_height = top - 0.75 * (top - np.maximum(rise.base, fall.base))
    width = rise.days_to(quarter_height) + fall.days_to(quarter_height)
    is_too_brief = (width < _SHORTEST_DAYS) & start.is_shown & end.is_shown
    return seasons[is_shown.any(axis=0) & ~is_too_brief]


def _boundary(curves: Curves, flank: Flanks, level: np.ndarray, has_top: np.ndarray) -> _Boundary:
    piece, part = flank.place_of(level)
    is_shown = flank.is_seen & has_top & (flank.lowest < level)
    is_last = curves.observed.is_last[flank.end]
    # A curve's last knot starts no piece, so it is the far end of the piece before it.
    end_piece = np.where(is_last, flank.end - 1, flank.end)
    end_part = is_last.astype(np.float32)
    place = np.where(is_shown, piece, end_piece), np.where(is_shown, part, end_part)
    return _Boundary(level, place, curves.time(*place), is_shown)


def _growth_to_come(curves: Curves, peaks: Peaks) -> np.ndarray:
    """By how much each season may still rise, if its curve ends on its highest value."""
    growth = np.zeros(len(peaks.knot))
    rising = np.flatnonzero(curves.observed.is_last[peaks.knot])
    knot, times = peaks.knot[rising], curves.observed.times
    earlier = curves.at(np.maximum(times[knot] - _PACE_DAYS, times[peaks.before[rising]]))
    growth[rising] = (curves.values[knot] - earlier) * _GROWING_DAYS / _PACE_DAYS
    return growth


def _middle_of_top(
    curves: Curves, peaks: Peaks, rise: Flanks, fall: Flanks, amplitude: np.ndarray
) -> np.ndarray:
    """The day halfway across each top, since on a flat one the highest place is chance.

    NaN where one place is clearly the highest.
    """
    depth = np.clip(2 * peaks.noise, 0.002 * amplitude, _PEAK_DROP * amplitude)
    level = fall.top - depth
    middle = (curves.time(*rise.place_of(level)) + curves.time(*fall.place_of(level))) / 2
    return np.where(level < curves.values[peaks.knot], middle, np.nan)
