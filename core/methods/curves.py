"""Smooth curves through many gappy time series at once: weighted cubic smoothing splines."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

#: Noise is measured on runs of this many observations, so a curve needs as many.
MIN_DATES = 5
# A crop changes by its whole range in about this many days; quicker wiggles count as noise.
_CHANGE_DAYS = 55.0
# As shares of a series' range. Between dates that lie far apart, growth would pass for noise.
_LEAST_NOISE, _MOST_NOISE = 0.002, 0.08
# A dip this deep, as a share of the range, between neighbours this near is a missed cloud.
_DIP_DEPTH, _DIP_DAYS = 0.2, 35
_BISECTIONS = 10


@dataclass(frozen=True, eq=False)
class Curves:
    """One piecewise cubic per column, with its knots on that column's own clear dates.

    A place on a curve is a fractional knot number. Rows from `counts` on are padding.

    Parameters
    ----------
    days, values
        (knot, curve).
    leaving, arriving
        (knot, curve): the slope at either end of the piece after a knot, per knot number.
    noise
        The scatter of each curve's observations.
    step
        The usual days from one date to the next.
    """

    days: np.ndarray
    values: np.ndarray
    leaving: np.ndarray
    arriving: np.ndarray
    counts: np.ndarray
    noise: np.ndarray
    step: float

    @classmethod
    def fit(cls, days: np.ndarray, values: np.ndarray, errors: np.ndarray | None = None) -> Curves:
        """From rising `days` and (date, curve) values, each with `MIN_DATES` that are not NaN.

        >>> days = np.array([0.0, 10, 20, 30, 40, 50])
        >>> line = Curves.fit(days, np.array([[0.0], [1], [np.nan], [3], [4], [5]]))
        >>> line.value(np.array([1.5])).round(6).tolist(), line.day(np.array([1.5])).tolist()
        ([2.0], [20.0])
        """
        times, values, stated, counts = _clear_first(days, values, errors)
        is_knot = np.arange(len(times))[:, None] < counts
        span = np.maximum(np.ptp(values, axis=0), 1e-12)
        noise = _noise(times, values, counts)
        unexplained = noise**2 - (stated * is_knot).sum(axis=0) / counts
        own = np.clip(unexplained, (_LEAST_NOISE * span) ** 2, (_MOST_NOISE * span) ** 2)
        variances = (stated + own) / span**2
        variances[_is_stray(times, values, counts, np.maximum(_DIP_DEPTH * span, 3 * noise))] = 1e3
        smooth, bends = smoothing_spline(times, values, variances * _CHANGE_DAYS**3, counts)
        smooth = np.where(is_knot, smooth, _at(smooth, counts - 1))
        slopes = _slopes(times, smooth, bends)
        return cls(
            np.broadcast_to(times, smooth.shape).copy(),
            smooth,
            *slopes,
            counts,
            noise,
            float(np.median(np.diff(days))),
        )

    def select(self, columns: np.ndarray) -> Curves:
        arrays = (one.name for one in fields(self) if one.name != "step")
        return replace(self, **{name: getattr(self, name).take(columns, -1) for name in arrays})

    def day(self, place: np.ndarray) -> np.ndarray:
        knot, part = self._split(place)
        return _at(self.days, knot) * (1 - part) + _at(self.days, knot + 1) * part

    def value(self, place: np.ndarray) -> np.ndarray:
        knot, part = self._split(place)
        return _cubic(self._terms(knot), part)

    def area(self, place: np.ndarray) -> np.ndarray:
        """Under the curve, from its first date to a place."""
        knot, part = self._split(place)
        widths = np.diff(self.days, axis=0)
        means = (self.values[:-1] + self.values[1:]) / 2 + (self.leaving - self.arriving) / 12
        whole = (widths * means * (np.arange(len(widths))[:, None] < knot)).sum(axis=0)
        terms = [term / power for power, term in enumerate(self._terms(knot), 1)]
        return whole + _at(widths, knot) * part * _cubic(terms, part)

    def crossing(self, level: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        """Where the curve meets `level`, between two places of one piece."""
        knot, _ = self._split((below + above) / 2)
        terms, below, above = self._terms(knot), below - knot, above - knot
        for _ in range(_BISECTIONS):
            middle = (below + above) / 2
            is_low = _cubic(terms, middle) < level
            below, above = np.where(is_low, middle, below), np.where(is_low, above, middle)
        return knot + (below + above) / 2

    def summit(self, knot: np.ndarray) -> np.ndarray:
        """The highest place within one piece of a knot."""
        places = np.clip(knot + np.linspace(-1, 1, 17)[:, None], 0, self.counts - 1)
        return _at(places, self.value(places).argmax(axis=0))

    def _split(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        knot = np.clip(place.astype(np.intp), 0, self.counts - 2)
        return knot, place - knot

    def _terms(self, knot: np.ndarray) -> list[np.ndarray]:
        first, leaving, arriving = (
            _at(one, knot) for one in (self.values, self.leaving, self.arriving)
        )
        step = _at(self.values, knot + 1) - first
        return [first, leaving, 3 * step - 2 * leaving - arriving, leaving + arriving - 2 * step]


def smoothing_spline(
    times: np.ndarray, values: np.ndarray, variances: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Values and second derivatives at the knots, by Reinsch's (1967) banded system.

    It minimises the sum of (value - curve)² / variance plus the integral of the curve's squared
    second derivative, over the first `counts` rows of each column.
    """
    widths = np.diff(times, axis=0)
    is_inner = np.arange(1, len(times) - 1)[:, None] < counts - 1
    before, after = is_inner / widths[:-1], is_inner / widths[1:]
    own = -before - after
    diagonal = (widths[:-1] + widths[1:]) / 3 + before**2 * variances[:-2]
    diagonal += own**2 * variances[1:-1] + after**2 * variances[2:]
    first = is_inner[1:] * widths[1:-1] / 6 + own[:-1] * before[1:] * variances[1:-2]
    first += after[:-1] * own[1:] * variances[2:-1]
    second = after[:-2] * before[2:] * variances[2:-2]
    wanted = before * values[:-2] + own * values[1:-1] + after * values[2:]
    bends = np.zeros(values.shape)
    bends[1:-1] = inner = _solve_five_bands(diagonal, first, second, wanted)
    pull = np.zeros(values.shape)
    pull[:-2] += before * inner
    pull[1:-1] += own * inner
    pull[2:] += after * inner
    return values - variances * pull, bends


def _solve_five_bands(
    diagonal: np.ndarray, first: np.ndarray, second: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """Each column is its own symmetric system, which SciPy would solve one by one. In place."""
    size = len(diagonal)
    for row in range(size - 1):
        factor = first[row] / diagonal[row]
        diagonal[row + 1] -= factor * first[row]
        wanted[row + 1] -= factor * wanted[row]
        if row + 2 < size:
            first[row + 1] -= factor * second[row]
            factor = second[row] / diagonal[row]
            diagonal[row + 2] -= factor * second[row]
            wanted[row + 2] -= factor * wanted[row]
    for row in reversed(range(size)):
        if row + 1 < size:
            wanted[row] -= first[row] * wanted[row + 1]
        if row + 2 < size:
            wanted[row] -= second[row] * wanted[row + 2]
        wanted[row] /= diagonal[row]
    return wanted


def _clear_first(
    days: np.ndarray, values: np.ndarray, errors: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Times, values and excess variances with each column's gaps moved to its end; and its count.

    With no gaps, the times are one column for all.
    """
    is_clear = np.isfinite(values)
    counts, rows = is_clear.sum(axis=0), np.arange(len(days))[:, None]
    variances = np.zeros(values.shape)
    if errors is not None:
        is_stated = np.isfinite(errors) & is_clear
        variances = np.where(is_stated, errors, 0).astype(float) ** 2
        usual = variances.sum(axis=0) / np.maximum(is_stated.sum(axis=0), 1)
        # A fusion errs alike on neighbouring dates, so its usual error is no reason to smooth.
        variances = np.maximum(variances - usual, 0)
    if is_clear.all():
        return days[:, None], values.astype(float), variances, counts
    order = np.argsort(~is_clear, axis=0, kind="stable")
    order = np.where(rows < counts, order, _at(order, counts - 1))
    times = days[order] + np.maximum(rows - counts + 1, 0)
    return times, _at(values, order).astype(float), _at(variances, order), counts


def _noise(times: np.ndarray, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """From the median distance of five neighbours from a cubic, which growth hardly changes."""
    runs = [np.s_[start : len(times) - MIN_DATES + 1 + start] for start in range(MIN_DATES)]
    total, squares = 0.0, 0.0
    for own in runs:
        weight = 1.0
        for other in (one for one in runs if one != own):
            weight = weight * (times[own] - times[other])
        total, squares = total + values[own] / weight, squares + 1 / weight**2
    distances, usable = np.abs(total) / np.sqrt(squares), counts - MIN_DATES + 1
    distances[np.arange(len(distances))[:, None] >= usable] = np.inf
    distances.sort(axis=0)
    return _at(distances, (usable - 1) // 2) / 0.6745


def _is_stray(
    times: np.ndarray, values: np.ndarray, counts: np.ndarray, depth: np.ndarray
) -> np.ndarray:
    """A lone high value, or one or two low ones, that their neighbours do not slope towards.

    Between two crops, they do slope into the trough.
    """
    slopes = np.pad(np.diff(values, axis=0) / np.diff(times, axis=0), ((1, 1), (0, 0)))
    is_stray, rows = np.zeros(values.shape, bool), np.arange(len(values))[:, None]
    for sign, size in ((1, 1), (1, 2), (-1, 1)):
        before, after = np.s_[: -size - 1], np.s_[size + 1 :]
        into, out = (
            np.minimum(sign * slopes[:-1][before], 0),
            np.maximum(sign * slopes[1:][after], 0),
        )
        runs = [np.s_[step : len(values) - size - 1 + step] for step in range(1, size + 1)]
        is_run = (times[after] - times[before] <= _DIP_DAYS) & (rows[after] < counts)
        for own in runs:
            expected = np.minimum(
                sign * values[before] + into * (times[own] - times[before]),
                sign * values[after] - out * (times[after] - times[own]),
            )
            is_run &= sign * values[own] < expected - depth
        for own in runs:
            is_stray[own] |= is_run
    return is_stray


def _slopes(
    times: np.ndarray, values: np.ndarray, bends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The spline's, held back where a steep flank would swing it far out across a gap."""
    steps, squares = np.diff(values, axis=0), np.diff(times, axis=0) ** 2 / 6
    leaving = steps - squares * (2 * bends[:-1] + bends[1:])
    arriving = steps + squares * (bends[:-1] + 2 * bends[1:])
    turning = 2 * np.minimum(np.abs(leaving), np.abs(arriving)) * (leaving * arriving < 0)
    limit = 3 * np.abs(steps) + turning
    return np.clip(leaving, -limit, limit), np.clip(arriving, -limit, limit)


def _cubic(terms: list[np.ndarray], x: np.ndarray) -> np.ndarray:
    return terms[0] + x * (terms[1] + x * (terms[2] + x * terms[3]))


def _at(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each column, its value in its own row or rows."""
    return table.take(rows * table.shape[1] + np.arange(table.shape[1]))
