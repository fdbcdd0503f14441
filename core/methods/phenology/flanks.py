"""The rise or the fall of each season, followed outward from its peak to its trough.

    drop = the furthest that the curve has yet been below the peak's knot

The drop only grows along a flank, so a sorted search finds where the flank first passes a level.
Levels, and what is found for them, have one value for each season.
"""

from __future__ import annotations

import numpy as np

from .curves import Curves
from .observations import APART, curve_at
from .rules import unit_of
from .turning_points import Peaks

RISE, FALL = -1, 1
# A flank pauses where it moves by under this share of its height in so many days, and at under
# half its fastest pace.
_PAUSE_SHARE, _PAUSE_DAYS = 0.1, 25
# Depths are shares of a flank's height, counted down from the peak.
# A pause this far down is the base: bare ground above snow, or a winter crop's dormancy.
_BASE_DEPTH = {RISE: 0.4, FALL: 0.55}
# It must also lie this much NDVI below the top. A higher pause is part of the green season, as in
# a meadow's or a conifer's.
_LEAST_BASE_DROP = 0.2
# Below this depth, a flank is only settling on its lowest level.
_BOTTOM = 0.95
# A pause above this depth is the top, and what grows after it is no part of the green-up.
_TOP_DEPTH = 0.4
# A flank has levelled off if its last 15% take a third as long as its middle 70%.
_FOOT, _LEVEL_SHARE = 0.15, 1 / 3


class Flanks:
    """One flank of every season. `direction` is RISE, which leads back in time, or FALL.

    Attributes
    ----------
    top, base
        The levels between which it rises or falls.
    lowest
        The lowest level that the series shows, down to the base.
    end
        The knot at which its curve ends on this side.
    is_open
        Whether the series stops before another season begins on this side.
    is_seen
        Whether it is large enough for a season's.
    """

    def __init__(self, curves: Curves, peaks: Peaks, summit: np.ndarray, direction: int) -> None:
        self._curves = curves
        self._peak = peaks.knot
        self._direction = direction
        self._peak_value = curves.values[peaks.knot]
        observed = curves.observed
        if direction == RISE:
            trough, ends = peaks.before, observed.firsts
            self.is_open, self.is_seen = peaks.is_first, peaks.has_rise
        else:
            trough, ends = peaks.after, observed.lasts
            self.is_open, self.is_seen = peaks.is_last, peaks.has_fall
        self.end = ends[curve_at(observed.times[peaks.knot])]
        self._lay_end_to_end(peaks.filled, counts=np.abs(trough - peaks.knot) + 1)
        self.top, self.lowest = self._levels(summit)
        # The lowest of many noisy values lies below the ground that they scatter around.
        self.base = self.lowest + np.minimum(0.5 * peaks.noise, 0.04 * (self.top - self.lowest))

    def place_of(self, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The piece, and the part of it, at which the curve first drops below a level."""
        steps = self._first_below(level) - self._starts
        piece = self._peak - steps if self._direction == RISE else self._peak + steps - 1
        piece = np.clip(piece, 0, len(self._curves.start_slopes) - 1)
        return piece, self._curves.crossing(piece, level, self._direction == RISE)

    def days_to(self, level: np.ndarray) -> np.ndarray:
        """Days from the peak's knot to a level, along straight lines: quicker than `place_of`."""
        outer = self._first_below(level)
        inner = np.maximum(outer - 1, self._starts)
        drop, days = self._drop[inner], self._days[inner]
        height = np.maximum(self._drop[outer] - drop, 1e-12)
        part = np.minimum(np.maximum(self._peak_value - level - drop, 0) / height, 1)
        return days + part * (self._days[outer] - days)

    @property
    def days_to_end(self) -> np.ndarray:
        """Days from the peak's knot to the series' end on this side."""
        times = self._curves.observed.times
        return np.abs(times[self.end] - times[self._peak])

    def has_levelled(self, days_beyond_peak: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether the series shows it level at its foot, and at its top.

        `days_beyond_peak` is how long the series goes on at the peak's other side.
        """
        margin = _FOOT * (self.top - self.base)
        to_foot = self.days_to(self.base + margin)
        to_shoulder = self.days_to(self.top - margin)
        needed_days = _LEVEL_SHARE * (to_foot - to_shoulder)
        is_foot_level = self.days_to_end - to_foot >= needed_days
        is_top_level = to_shoulder + days_beyond_peak >= needed_days
        return is_foot_level, is_top_level

    def _lay_end_to_end(self, values: np.ndarray, counts: np.ndarray) -> None:
        """Put each flank's `counts` knots in flat arrays, from its peak outward.

        For each entry, `_flank` is its flank's number, `_days` the days from the peak, and `_drop`
        its drop. A flank's entries run from `_starts` to `_ends`.
        """
        times = self._curves.observed.times
        self._starts = np.cumsum(counts) - counts
        self._ends = self._starts + counts - 1
        numbers = np.arange(len(counts))
        flank = np.repeat(numbers, counts)
        self._flank = flank
        steps = np.arange(0, self._direction * len(flank), self._direction)
        knots = steps + (self._peak - self._direction * self._starts)[flank]
        self._days = np.abs(times[knots] - times[self._peak][flank]).astype(np.float32)
        drop = self._peak_value[flank] - values[knots]
        # Each flank lies deeper than all before it, so that one running maximum and one sorted
        # search serve them all. The step is a power of two, so that adding it rounds nothing away.
        self._offsets = numbers * 2.0 ** np.ceil(np.log2(2 * drop.max() + 1e-9))
        offsets = self._offsets[flank]
        self._sorted_drop = np.maximum.accumulate(drop + offsets)
        self._drop = (self._sorted_drop - offsets).astype(np.float32)

    def _first_below(self, level: np.ndarray) -> np.ndarray:
        """For each flank, the entry of the flat arrays at which it first lies below a level."""
        entry = np.searchsorted(self._sorted_drop, self._offsets + (self._peak_value - level))
        return np.minimum(np.maximum(entry, self._starts + 1), self._ends)

    def _levels(self, summit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The top and the lowest level: the ends of the flank, or else its pauses."""
        heights = self._drop[self._ends]
        flank, drop_before, drop_after = self._pauses(heights)

        # A flank ends at the first of its pauses that is deep enough for a base.
        least_drop = np.maximum(
            _BASE_DEPTH[self._direction] * heights, _LEAST_BASE_DROP * unit_of(summit)
        )
        is_base = (drop_before > least_drop[flank]) & (drop_after < _BOTTOM * heights[flank])
        is_first_of_flank = np.diff(flank[is_base], prepend=-1) > 0
        nearest = np.flatnonzero(is_base)[is_first_of_flank]
        heights[flank[nearest]] = drop_after[nearest]

        # A rise's top is the last of its pauses that is still near the peak's level.
        top = summit.copy()
        if self._direction == RISE:
            is_top = drop_after < _TOP_DEPTH * heights[flank]
            is_last_of_flank = np.diff(flank[is_top], append=len(top)) > 0
            furthest = np.flatnonzero(is_top)[is_last_of_flank]
            top[flank[furthest]] = self._peak_value[flank[furthest]] - drop_before[furthest]
        return top, self._peak_value - heights

    def _pauses(self, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each entry at which a pause begins: its flank, its drop, and the drop at its end."""
        clock = APART * self._flank + self._days  # rises through all the flanks
        drop_after = np.interp(clock + _PAUSE_DAYS, clock, self._drop)
        pace = drop_after - self._drop
        fastest = np.maximum.reduceat(pace, self._starts)
        slow = np.minimum(_PAUSE_SHARE * heights, fastest / 2)
        pauses = np.flatnonzero(pace < slow[self._flank])
        flank = self._flank[pauses]
        ends_within_flank = self._days[pauses] + _PAUSE_DAYS <= self._days[self._ends][flank]
        pauses = pauses[ends_within_flank]
        return flank[ends_within_flank], self._drop[pauses], drop_after[pauses]
