"""Which peaks and troughs of a curve are those of seasons, and which are wiggles within one.

The smallest rise or fall is removed together with its peak and trough, again and again, until all
that remain are large enough:

    rise or fall >= max(least amplitude, 0.3 * the curve's range in the half year to either side)

Peaks that only a short trough parts are then joined. A turn is the knot of a peak or a trough.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .curves import Curves
from .observations import APART, Stretches, curve_at, index_runs
from .rules import HALF_YEAR, unit_of

_LEAST_AMPLITUDE = 0.1
_SHARE_OF_RANGE = 0.3
# Fields swing by more than this in a year. Below it, a short trough is cloud, grazing or mowing.
_CROP_RANGE = 0.45
# A trough parts two seasons if it is this wide at half its depth.
_SHORTEST_TROUGH_DAYS, _SHORTEST_SHALLOW_TROUGH_DAYS = 20, 45
# A canopy that never stays below this NDVI for so long is evergreen.
_CLOSED_CANOPY, _DORMANT_DAYS = 0.79, 104
# Higher values are not NDVI, so that rule does not apply to them.
_LARGEST_NDVI = 1.1


@dataclass(frozen=True, eq=False)
class Peaks:
    """One value for each season, in order of curve and time.

    Parameters
    ----------
    knot, before, after
        The peak and its troughs. Where the series shows no trough, it is the curve's end.
    has_rise, has_fall
        Whether the series shows a rise, or a fall, that is large enough for a season.
    is_first, is_last
        Whether its curve has no season before it, or after it.
    noise
        The scatter of the observations around it.
    filled
        For each knot: the curve, without the troughs that are too short to part two seasons.
    """

    knot: np.ndarray
    before: np.ndarray
    after: np.ndarray
    has_rise: np.ndarray
    has_fall: np.ndarray
    is_first: np.ndarray
    is_last: np.ndarray
    noise: np.ndarray
    filled: np.ndarray


def season_peaks(curves: Curves, min_amplitude: float | None) -> Peaks:
    """The peaks of all the curves' seasons. `min_amplitude` is as in `SeasonRules`."""
    values, times = curves.values, curves.observed.times
    # For each knot: by how much the curve must rise to it, or fall from it, if it is a peak.
    if min_amplitude is None:
        needed = _LEAST_AMPLITUDE * unit_of(values)
    else:
        needed = np.full(len(values), min_amplitude or 1e-6, np.float32)
    turns = _pruned(_all_turns(curves), curves, needed)

    # The peaks that are left must also stand out in their own year.
    peaks = turns[_is_peak(turns, curves)]
    year = Stretches.around(times, peaks)
    highest = year.reduce(np.maximum, values)
    year_range = highest - year.reduce(np.minimum, values)
    noise = np.zeros(len(values), np.float32)
    is_shallow = np.zeros(len(values), bool)
    noise[peaks] = np.sqrt(year.mean((curves.observed.values - values) ** 2))
    is_shallow[peaks] = year_range < _CROP_RANGE * unit_of(highest)
    needed[peaks] = np.maximum(needed[peaks], _SHARE_OF_RANGE * year_range)
    if min_amplitude is None:
        is_dense_canopy = (highest > _CLOSED_CANOPY) & (highest < _LARGEST_NDVI)
        candidates = peaks[is_shallow[peaks] & is_dense_canopy]
        evergreen = candidates[_is_evergreen(curves, candidates)]
        needed[evergreen] = np.inf
    turns = _pruned(turns, curves, needed)

    turns, filled = _without_short_troughs(turns, curves, is_shallow)
    return _with_troughs(turns, curves, noise, filled)


def _all_turns(curves: Curves) -> np.ndarray:
    """The knots at which a curve turns, and its two ends. Peaks and troughs alternate."""
    rises = curves.values[1:] > curves.values[:-1]
    is_turn = np.ones(len(curves.values), bool)
    is_turn[1:-1] = rises[1:] != rises[:-1]
    is_turn[curves.observed.firsts] = True
    is_turn[curves.observed.lasts] = True
    return np.flatnonzero(is_turn)


def _pruned(turns: np.ndarray, curves: Curves, needed: np.ndarray) -> np.ndarray:
    """The turns without the swings that are smaller than their peak needs.

    Swing i is the rise or fall from turn i to turn i + 1. Each round removes those that are too
    small, and smaller than the swings on either side.
    """
    settled = [turns[:0]]
    curve = curve_at(curves.observed.times[turns])
    while len(turns):
        steps = np.diff(curves.values[turns])
        swings = np.where(curve[1:] == curve[:-1], np.abs(steps), np.float32(np.inf))
        padded = np.pad(swings, 1, constant_values=np.inf)
        previous, following = padded[:-2], padded[2:]
        smallest = np.flatnonzero((swings <= previous) & (swings < following))
        is_rise = steps[smallest] > 0
        peak = turns[np.where(is_rise, smallest + 1, smallest)]
        too_small = smallest[swings[smallest] < needed[peak]]
        # Both of its turns go. At a curve's end, the inner one stays to bound the next swing.
        at_start = np.isinf(previous[too_small])
        at_end = np.isinf(following[too_small])
        is_kept = np.ones(len(turns), bool)
        is_kept[too_small[at_start | ~at_end]] = False
        is_kept[too_small[at_end | ~at_start] + 1] = False
        # Only the curves that have changed need another round.
        has_changed = np.zeros(curve[-1] + 1, bool)
        has_changed[curve[too_small]] = True
        goes_on = has_changed[curve]
        settled.append(turns[~goes_on])
        turns = turns[goes_on & is_kept]
        curve = curve[goes_on & is_kept]
    return np.sort(np.concatenate(settled))


def _neighbours(turns: np.ndarray, curves: Curves) -> tuple[np.ndarray, np.ndarray]:
    """The turn before each and the one after it; the turn itself where its curve has none."""
    is_same_curve = np.diff(curves.observed.times[turns]) < APART / 2
    before, after = turns.copy(), turns.copy()
    before[1:] = np.where(is_same_curve, turns[:-1], turns[1:])
    after[:-1] = np.where(is_same_curve, turns[1:], turns[:-1])
    return before, after


def _is_peak(turns: np.ndarray, curves: Curves) -> np.ndarray:
    before, after = _neighbours(turns, curves)
    return curves.values[turns] > np.minimum(curves.values[before], curves.values[after])


def _is_evergreen(curves: Curves, peaks: np.ndarray) -> np.ndarray:
    """Whether the year around each peak has no long spell with an open canopy."""
    if not len(peaks):
        return np.zeros(0, bool)
    observed, times = curves.observed, curves.observed.times
    is_open = (observed.values <= _CLOSED_CANOPY) & ~observed.is_last
    changes = np.flatnonzero(np.diff(is_open, prepend=False))
    opens, closes = changes[::2], changes[1::2]
    # A spell runs from halfway before its first open value to the next closed one.
    earlier = np.where(observed.is_first[opens], opens, opens - 1)
    since = (times[earlier] + times[opens]) / 2
    until = times[closes]
    is_dormant = until - since > _DORMANT_DAYS
    since = np.append(since[is_dormant], np.inf)
    until = until[is_dormant]
    # The first dormant spell that reaches far enough into the year around each peak.
    spell = np.searchsorted(until, times[peaks] - HALF_YEAR + _DORMANT_DAYS)
    return since[spell] > times[peaks] + HALF_YEAR


def _without_short_troughs(
    turns: np.ndarray, curves: Curves, is_shallow: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The turns that remain, and the curve with those troughs filled."""
    values, times = curves.values, curves.observed.times
    before, after = _neighbours(turns, curves)
    rims = np.minimum(values[before], values[after])  # for a trough, the lower of its two peaks
    troughs = np.flatnonzero(values[turns] < rims)
    if not len(troughs):
        return turns, values

    # Each trough's width: the days of the knots between its peaks that lie below half its depth.
    counts = after[troughs] - before[troughs] - 1
    knots = index_runs(before[troughs] + 1, counts)
    half_depth = (rims[troughs] + values[turns[troughs]]) / 2
    is_low = values[knots] < np.repeat(half_depth, counts)
    days_each = (times[knots + 1] - times[knots - 1]) / 2
    days = np.add.reduceat(days_each * is_low, np.cumsum(counts) - counts)
    among_shallow = is_shallow[before[troughs]] & is_shallow[after[troughs]]
    is_short = days < np.where(among_shallow, _SHORTEST_SHALLOW_TROUGH_DAYS, _SHORTEST_TROUGH_DAYS)

    short = troughs[is_short]
    filled = values.copy()
    knots = knots[np.repeat(is_short, counts)]
    filled[knots] = np.maximum(values[knots], np.repeat(rims[short], counts[is_short]))
    # The peaks that such troughs joined make a group, of which the highest stays.
    starts_group = np.ones(len(turns), bool)
    starts_group[short] = False
    starts_group[short + 1] = False
    group = np.cumsum(starts_group) - 1
    heights = values[turns]
    tops = np.maximum.reduceat(heights, np.flatnonzero(starts_group))
    highest = np.flatnonzero(heights == tops[group])
    is_first_of_group = np.diff(group[highest], prepend=-1) > 0
    return turns[highest[is_first_of_group]], filled


def _with_troughs(
    turns: np.ndarray, curves: Curves, noise: np.ndarray, filled: np.ndarray
) -> Peaks:
    """The peaks among the turns, each with the trough on either side."""
    is_peak = _is_peak(turns, curves)
    before, after = (side[is_peak] for side in _neighbours(turns, curves))
    knot = turns[is_peak]
    has_rise, has_fall = before < knot, after > knot
    firsts, lasts = curves.observed.firsts, curves.observed.lasts
    curve = curve_at(curves.observed.times[knot])
    return Peaks(
        knot=knot,
        before=np.where(has_rise, before, firsts[curve]),
        after=np.where(has_fall, after, lasts[curve]),
        has_rise=has_rise,
        has_fall=has_fall,
        is_first=np.diff(curve, prepend=-1) > 0,
        is_last=np.diff(curve, append=len(lasts)) > 0,
        noise=noise[knot],
        filled=filled,
    )
