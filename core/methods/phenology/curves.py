"""A smooth curve through each series' observations: a cubic smoothing spline.

It minimises sum((value - curve)² / variance) + integral(curve''²), with time in days. In a gap
of more than `RAMP_DAYS`, the curve is flat at its lower end, and a straight ramp at the higher.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .observations import Observations, Stretches, own_days
from .rules import unit_of
from .spline import smoothing_spline

# On a date every 5 days, this averages over about a week to either side.
_VARIANCE = 300.0
# A standard error that exceeds the usual one by this much halves a date's weight.
_HALVING_ERROR = 0.025
_LEAST_WEIGHT = 1e-3
#: No green-up or senescence takes longer.
RAMP_DAYS = 60
_BISECTIONS = 8


@dataclass(frozen=True, eq=False)
class Curves:
    """Piecewise cubics, end to end. A piece has the number of the knot that it starts at.

    Parameters
    ----------
    observed
        The observations, which are the knots.
    values
        The curve at each knot.
    start_slopes, end_slopes
        The slope at either end of each piece, times its length.
    """

    observed: Observations
    values: np.ndarray
    start_slopes: np.ndarray
    end_slopes: np.ndarray

    @classmethod
    def fit(cls, observed: Observations) -> Curves:
        counts = observed.lasts - observed.firsts + 1
        is_knot = np.arange(max(counts.max(), 3)) < counts[:, None]  # (curve, knot)

        def table(flat: np.ndarray, padding: float) -> np.ndarray:
            """(knot, curve), with `padding` after each curve's last knot."""
            padded = np.full(is_knot.shape, padding, np.float32)
            padded[is_knot] = flat
            return np.ascontiguousarray(padded.T)

        widths = table(np.append(observed.widths, np.float32(1)), padding=1)[:-1]
        variances = np.full(is_knot.shape[::-1], _VARIANCE, np.float32)
        if observed.errors is not None and observed.usual_variances is not None:
            # A fusion errs alike on neighbouring dates, so its usual error is no reason to smooth.
            excess = np.maximum(observed.errors**2 - observed.usual_variances, 0)
            factors = 1 + excess / (_HALVING_ERROR * unit_of(observed.values)) ** 2
            variances *= table(np.minimum(factors, 1 / _LEAST_WEIGHT), padding=1)
        tables = smoothing_spline(widths, table(observed.values, padding=0), variances, counts)
        values, curvatures = (np.ascontiguousarray(one.T)[is_knot] for one in tables)
        return cls(observed, values, *_slopes(observed.widths, values, curvatures))

    def time(self, piece: np.ndarray, part: np.ndarray) -> np.ndarray:
        """The days from the series' first date to the place `part` of the way along a piece."""
        start, length = self._ramp(piece)
        return own_days(start) + part * length

    def value(self, piece: np.ndarray, part: np.ndarray) -> np.ndarray:
        return _cubic(self._terms(piece), part)

    def at(self, times: np.ndarray) -> np.ndarray:
        """The values at times on the shared clock. NaN beyond a curve's first and last knot."""
        knots = self.observed.times
        piece = np.searchsorted(knots, times, "right") - 1
        is_last = self.observed.is_last[piece]
        is_known = (piece >= 0) & (~is_last | (times == knots[piece]))
        piece = np.maximum(np.where(is_last, piece - 1, piece), 0)  # a last knot starts no piece
        start, length = self._ramp(piece)
        values = self.value(piece, np.clip((times - start) / length, 0, 1))
        return np.where(is_known, values, np.nan)

    def crossing(self, piece: np.ndarray, level: np.ndarray, is_rising: bool) -> np.ndarray:
        """The part of each piece at which the curve passes `level`, by bisection."""
        terms = self._terms(piece)
        level = level.astype(np.float32)
        part = np.full(len(piece), 0.5, np.float32)
        step = 0.25 if is_rising else -0.25
        for _ in range(_BISECTIONS):
            part += np.copysign(1, level - _cubic(terms, part)) * step
            step /= 2
        return part

    def summit(self, knot: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The piece and part of the highest place beside a knot that tops its neighbours."""
        is_last = self.observed.is_last[knot]
        is_first = self.observed.is_first[knot]
        rises_on = self.start_slopes[np.where(is_last, knot - 1, knot)] > 0
        is_after = is_first | (rises_on & ~is_last)
        piece = np.where(is_after, knot, knot - 1)
        start_slopes, end_slopes = self.start_slopes[piece], self.end_slopes[piece]
        turns_down = (start_slopes > 0) & (end_slopes < 0)
        part_at_knot = knot - piece
        # Where the slope, taken as linear along the piece, passes 0.
        part_at_turn = start_slopes / np.where(turns_down, start_slopes - end_slopes, 1)
        part = np.where(turns_down, part_at_turn, part_at_knot)
        is_higher = self.value(piece, part) > self.values[knot]
        return piece, np.where(is_higher, part, part_at_knot)

    def area(
        self, first: tuple[np.ndarray, np.ndarray], last: tuple[np.ndarray, np.ndarray]
    ) -> np.ndarray:
        """The area under the curve between two places, each a piece and a part of it."""
        values, widths = self.values, self.observed.widths
        # Each piece's area: the cubic's mean over its days, and the lower end over any other days.
        lengths = np.minimum(widths, RAMP_DAYS)
        means = (values[:-1] + values[1:]) / 2 + (self.start_slopes - self.end_slopes) / 12
        areas = lengths * means + (widths - lengths) * np.minimum(values[:-1], values[1:])
        first_piece, last_piece = first[0], last[0]
        before_last = Stretches(first_piece, last_piece).reduce(np.add, areas) - areas[last_piece]
        return before_last - self._area_within(*first) + self._area_within(*last)

    def _area_within(self, piece: np.ndarray, part: np.ndarray) -> np.ndarray:
        """The area from each piece's first knot to a part of it."""
        start, length = self._ramp(piece)
        integrated = [term / power for power, term in enumerate(self._terms(piece), 1)]
        before_ramp = (start - self.observed.times[piece]) * self.values[piece]
        return before_ramp + length * part * _cubic(integrated, part)

    def _ramp(self, piece: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """When a piece's cubic starts, and its days. In a long gap, it lies at the higher end."""
        width = self.observed.widths[piece]
        length = np.minimum(width, RAMP_DAYS)
        rises = self.values[piece + 1] > self.values[piece]
        return self.observed.times[piece] + np.where(rises, width - length, 0), length

    def _terms(self, piece: np.ndarray) -> list[np.ndarray]:
        """The Hermite cubic's coefficients, from the constant up, for a part from 0 to 1."""
        first = self.values[piece]
        step = self.values[piece + 1] - first
        start, end = self.start_slopes[piece], self.end_slopes[piece]
        return [first, start, 3 * step - 2 * start - end, start + end - 2 * step]


def _slopes(
    widths: np.ndarray, values: np.ndarray, curvatures: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The spline's slope at the start and the end of each piece, times the piece's length.

    They are limited, since a steep flank would swing the spline far out across a gap.
    """
    steps = np.diff(values)
    squares = widths**2 / 6
    start_slopes = steps - squares * (2 * curvatures[:-1] + curvatures[1:])
    end_slopes = steps + squares * (curvatures[:-1] + 2 * curvatures[1:])
    turns = start_slopes * end_slopes < 0
    gentler = np.minimum(np.abs(start_slopes), np.abs(end_slopes))
    # Up to 3 times its step, a cubic does not overshoot. A piece that turns may go further.
    limit = 3 * np.abs(steps) + 2 * gentler * turns
    start_slopes = np.minimum(np.maximum(start_slopes, -limit), limit)
    end_slopes = np.minimum(np.maximum(end_slopes, -limit), limit)
    gaps = np.flatnonzero(widths > RAMP_DAYS)
    start_slopes[gaps] = steps[gaps]
    end_slopes[gaps] = steps[gaps]
    return start_slopes, end_slopes


def _cubic(terms: list[np.ndarray], x: np.ndarray) -> np.ndarray:
    return terms[0] + x * (terms[1] + x * (terms[2] + x * terms[3]))
