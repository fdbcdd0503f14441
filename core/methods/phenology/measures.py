"""What is known of each season, and which two of a year's are its main ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

MEASURES = (
    "start", "peak", "end", "length", "amplitude", "integral",
    "start_doubt", "peak_doubt", "end_doubt", "base_value", "peak_value", "provisional",
)  # fmt: skip
START, PEAK, END, LENGTH, AMPLITUDE, INTEGRAL = range(6)
START_DOUBT, PEAK_DOUBT, END_DOUBT, BASE_VALUE, PEAK_VALUE, PROVISIONAL = range(6, 12)
MAIN_SEASONS = 2
# A season whose integral is under this share of the next one's gives up its first place.
_MINOR_INTEGRAL = 0.25
# A tail is dropped if another season of its year has at least this share of its amplitude.
_MINOR_AMPLITUDE = 0.6


@dataclass(frozen=True, eq=False)
class Seasons:
    """Seasons in order of curve and time.

    Parameters
    ----------
    curve
        The column of the values in which each was found.
    day
        Its peak, or its highest day if the series shows no peak. This decides its year.
    size
        The area above its base, as far as the series shows it.
    measures
        (measure, season). Dates are whole days, and what the series does not show is NaN.
    """

    curve: np.ndarray
    day: np.ndarray
    size: np.ndarray
    measures: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Seasons] = ()) -> Seasons:
        return cls(
            np.concatenate([np.zeros(0, np.intp), *(part.curve for part in parts)]),
            np.concatenate([np.zeros(0), *(part.day for part in parts)]),
            np.concatenate([np.zeros(0), *(part.size for part in parts)]),
            np.hstack([np.zeros((len(MEASURES), 0)), *(part.measures for part in parts)]),
        )

    def __getitem__(self, chosen: np.ndarray) -> Seasons:
        return Seasons(
            self.curve[chosen], self.day[chosen], self.size[chosen], self.measures[:, chosen]
        )

    def within(self, first: float, stop: float) -> Seasons:
        """Those from day `first` up to but not including `stop`, without any minor tail."""
        own = self[(self.day >= first) & (self.day < stop)]
        return own[~own._is_minor_tail()]

    def main(self, curves: int) -> tuple[np.ndarray, np.ndarray]:
        """Each curve's two largest as (season, measure, curve), and its number of seasons."""
        kept = self
        counts = np.bincount(self.curve, minlength=curves)
        if counts.max(initial=0) > MAIN_SEASONS:
            largest_first = np.lexsort((-self.size, self.curve))  # within each curve
            first_of_curve = np.cumsum(counts) - counts
            ranks = np.arange(len(self.curve)) - first_of_curve[self.curve]
            kept = self[np.sort(largest_first[ranks < MAIN_SEASONS])]
        # The earlier of a curve's two takes slot 0, unless it is minor.
        is_second = np.diff(kept.curve, prepend=-1) == 0
        slots = np.where(is_second, 1, 0)
        seconds = np.flatnonzero(is_second)
        integral = kept.measures[INTEGRAL]
        swapped = seconds[integral[seconds - 1] < _MINOR_INTEGRAL * integral[seconds]]
        slots[swapped - 1] = 1
        slots[swapped] = 0
        found = np.full((MAIN_SEASONS, len(MEASURES), curves), np.nan, np.float32)
        found[slots, :, kept.curve] = kept.measures.T
        return found, counts

    def _is_minor_tail(self) -> np.ndarray:
        """Which are tails, showing only their end, on a curve with another sizeable season."""
        amplitude = np.nan_to_num(self.measures[AMPLITUDE])
        is_tail = np.isnan(self.measures[START]) & np.isnan(self.measures[PEAK])
        is_tail &= np.isfinite(self.measures[END])
        tail_amplitude = np.full(self.curve.max(initial=0) + 1, np.inf)
        tail_amplitude[self.curve[is_tail]] = amplitude[is_tail]
        is_rival = ~is_tail & (amplitude >= _MINOR_AMPLITUDE * tail_amplitude[self.curve])
        return is_tail & np.isin(self.curve, self.curve[is_rival])
