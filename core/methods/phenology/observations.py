"""The clear values of many curves, end to end in flat arrays.

A missing value leaves no trace, so empty dates change nothing. All curves share one clock, on which
each lies `APART` days after the last, so that no window of time reaches from one into the next.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .rules import HALF_YEAR

#: More than twice any series' length in days.
APART = 2.0**18


@dataclass(frozen=True, eq=False)
class Observations:
    """Each array has a value for each observation.

    Parameters
    ----------
    times
        On the shared clock: the days since the series' first date, plus `APART` for each curve.
    errors
        Standard errors, 0 where none is stated; None if there are none at all.
    usual_variances
        The mean of the stated errors' squares in the half year to either side.
    """

    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray | None = None
    usual_variances: np.ndarray | None = None

    @classmethod
    def of(cls, days: np.ndarray, values: np.ndarray, errors: np.ndarray | None) -> Observations:
        """From rising `days`, and (date, curve) arrays."""
        by_curve = np.ascontiguousarray(values.T, np.float32)
        is_clear = np.isfinite(by_curve)
        times = days - days[0] + APART * np.arange(len(by_curve))[:, None]
        if errors is None:
            return cls(times[is_clear], by_curve[is_clear])
        errors = np.where(np.isfinite(errors) & np.isfinite(values), errors, 0).astype(np.float32)
        usual = _usual_variances(days, errors)
        return cls(times[is_clear], by_curve[is_clear], errors.T[is_clear], usual.T[is_clear])

    @cached_property
    def widths(self) -> np.ndarray:
        """The days from each observation to the next. From a curve's last, about `APART`."""
        return np.diff(self.times).astype(np.float32)

    @cached_property
    def firsts(self) -> np.ndarray:
        """The index of each curve's first observation."""
        return np.flatnonzero(self.is_first)

    @cached_property
    def lasts(self) -> np.ndarray:
        return np.append(self.firsts[1:], len(self.times)) - 1

    @cached_property
    def is_first(self) -> np.ndarray:
        return np.append(True, self.widths > APART / 2)

    @cached_property
    def is_last(self) -> np.ndarray:
        return np.append(self.is_first[1:], True)

    def without(self, dropped: np.ndarray) -> Observations:
        """All but those at the indices `dropped`."""
        if not len(dropped):
            return self
        is_kept = np.ones(len(self.times), bool)
        is_kept[dropped] = False
        stated = [one[is_kept] for one in (self.errors, self.usual_variances) if one is not None]
        return Observations(self.times[is_kept], self.values[is_kept], *stated)


def _usual_variances(days: np.ndarray, errors: np.ndarray) -> np.ndarray:
    firsts = np.searchsorted(days, days - HALF_YEAR)
    stops = np.searchsorted(days, days + HALF_YEAR, "right")

    def sum_nearby(values: np.ndarray) -> np.ndarray:
        running = np.zeros((len(days) + 1, values.shape[1]))
        np.cumsum(values, axis=0, dtype=float, out=running[1:])
        return running[stops] - running[firsts]

    return (sum_nearby(errors**2) / np.maximum(sum_nearby(errors > 0), 1)).astype(np.float32)


def curve_at(times: np.ndarray) -> np.ndarray:
    """The number of the curve that each time on the shared clock belongs to."""
    return (times * (1 / APART)).astype(np.intp)


def own_days(times: np.ndarray) -> np.ndarray:
    """Times on the shared clock, as days since the series' first date. `%` is far slower."""
    return times - APART * curve_at(times)


class Stretches:
    """Ranges of a flat array, each from a first index to a last one. They may overlap."""

    def __init__(self, firsts: np.ndarray, lasts: np.ndarray) -> None:
        self.counts = lasts - firsts + 1
        self._bounds = np.stack([firsts, lasts + 1], axis=1).ravel()

    @classmethod
    def around(cls, times: np.ndarray, indices: np.ndarray) -> Stretches:
        """The half year to either side of some observations."""
        centres = times[indices]
        firsts = np.searchsorted(times, centres - HALF_YEAR)
        return cls(firsts, np.searchsorted(times, centres + HALF_YEAR, "right") - 1)

    def reduce(self, ufunc: Any, values: np.ndarray) -> np.ndarray:
        """Each range's sum for `np.add`, its maximum for `np.maximum`, and so on."""
        if not len(self._bounds):
            return values[:0]
        # `reduceat` needs each bound to be an index, even the one after the last range.
        # It also reduces what lies between the ranges, which is skipped.
        return ufunc.reduceat(np.append(values, values[-1]), self._bounds)[::2]

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self.reduce(np.add, values) / self.counts


def index_runs(firsts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Runs of consecutive indices, end to end.

    >>> index_runs(np.array([5, 20]), np.array([3, 2])).tolist()
    [5, 6, 7, 20, 21]
    """
    starts = np.cumsum(counts) - counts
    return np.repeat(firsts - starts, counts) + np.arange(counts.sum())
