"""When a curve greens up, peaks and ends: thresholds on its amplitude, as in TIMESAT."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .curves import MIN_DATES, Curves

MEASURES = ("start", "peak", "end", "length", "amplitude", "integral")
START, PEAK, END, LENGTH, AMPLITUDE, INTEGRAL = range(len(MEASURES))
SEASONS = 2
THRESHOLDS = 0.01, 0.99
# A rise or fall under this share of a curve's whole range is a wiggle within a season.
_SEASON_SHARE = 0.3
_NOISE_MULTIPLE, _DATES_TO_TRUST_NOISE = 3.5, 15
# A flank has levelled off if its last 15% take a third as long as its middle 70%.
_FOOT, _LEVEL_SHARE = 0.15, 1 / 3
# A peak is dated only if the curve lies lower on both sides by this share of the amplitude.
_PEAK_DROP = 0.05
# Ground: so many days in which a flank drops under one share of its height, after the other.
_GROUND_DAYS, _GROUND_SLOPE, _GROUND_DEPTH = 24, 0.05, 0.55
_SHORTEST_DAYS = 20
# A season whose integral is under this share of the next one's does not take its first place;
# nor does a mere tail, unless the next has under this share of its amplitude.
_MINOR_INTEGRAL, _MINOR_AMPLITUDE = 0.25, 0.6
_VALUES_AT_ONCE = 2**17


@dataclass(frozen=True)
class SeasonRules:
    """What counts as a season.

    Parameters
    ----------
    threshold
        The share of the rise at which it starts, and of the fall that is left when it ends.
    min_amplitude
        In the values' units. None: 0.1, or a tenth of the highest value if that is above 1.
    peaks_within
        The first and last day on which it may peak.
    """

    threshold: float = 0.25
    min_amplitude: float | None = None
    peaks_within: tuple[float, float] = (-math.inf, math.inf)


def find_seasons(
    days: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray | None = None,
    rules: SeasonRules = SeasonRules(),
) -> np.ndarray:
    """(season, measure, curve) for (date, curve) values: the two largest, as a rule in order.

    Dates are whole, and count as `days` do. What a curve does not show is NaN.

    >>> days = np.arange(0.0, 360, 8)
    >>> bell = 0.2 + 0.6 * np.exp(-0.5 * ((days - 180) / 30) ** 2)
    >>> find_seasons(days, bell[:, None], rules=SeasonRules(0.5))[0, :3, 0].tolist()
    [145.0, 180.0, 215.0]
    """
    found = np.full((SEASONS, len(MEASURES), values.shape[1]), np.nan)
    usable = np.flatnonzero(np.isfinite(values).sum(axis=0) >= MIN_DATES)
    size = max(_VALUES_AT_ONCE // len(days), 1)
    for columns in (usable[start : start + size] for start in range(0, len(usable), size)):
        stated = None if errors is None else errors.take(columns, 1)
        curves = Curves.fit(np.asarray(days, float), values.take(columns, 1), stated)
        found[..., columns] = _seasons(curves, rules)
    return found


def _seasons(curves: Curves, rules: SeasonRules) -> np.ndarray:
    least = rules.min_amplitude
    swing = np.maximum(
        _SEASON_SHARE * np.ptp(curves.values, axis=0),
        0.1 * np.maximum(np.abs(curves.values).max(axis=0), 1) if least is None else least,
    )
    noise = curves.noise * (curves.counts >= _DATES_TO_TRUST_NOISE)
    swing = np.maximum(swing, _NOISE_MULTIPLE * noise) + 1e-9
    is_peak = _peaks(curves.values, swing)
    passed, totals = np.cumsum(is_peak, axis=0, dtype=np.int16), is_peak.sum(axis=0)
    candidates = np.full((max(totals.max(), SEASONS), len(MEASURES), len(totals)), np.nan)
    for number, candidate in enumerate(candidates[: totals.max()]):
        columns = np.flatnonzero(totals > number)
        own, stretch = curves.select(columns), passed.take(columns, 1) - number
        knot = (stretch > 0).argmax(axis=0)
        top = _Top(own, own.summit(knot), swing[columns])
        stretch[knot, np.arange(len(knot))] = knot > top.place  # the summit may lie to either side
        rising = _Flank(top, stretch == 0, -1, np.full(len(columns), number == 0))
        falling = _Flank(top, stretch == 1, 1, totals[columns] == number + 1)
        candidate[:, columns] = _measures(top, rising, falling, rules)
    return _largest(candidates)


def _peaks(values: np.ndarray, swing: np.ndarray) -> np.ndarray:
    """The highest knot of each stretch between rises and falls of at least `swing`."""
    is_peak, columns = np.zeros(values.shape, bool), np.arange(values.shape[1])
    high, low = values[0].copy(), values[0].copy()
    highest, direction = np.zeros((2, len(columns)), np.intp)
    for knot, value in enumerate(values):
        np.copyto(highest, knot, where=value > high)
        np.maximum(high, value, out=high)
        np.minimum(low, value, out=low)
        falls = np.flatnonzero((direction >= 0) & (value < high - swing))
        rises = np.flatnonzero((direction <= 0) & (value > low + swing))
        is_peak[highest[falls], falls] = True
        direction[falls], low[falls] = -1, value[falls]
        direction[rises], high[rises], highest[rises] = 1, value[rises], knot
    is_peak[highest[direction > 0], columns[direction > 0]] = True
    return is_peak


class _Top:
    """The summit of one season on each curve."""

    def __init__(self, curves: Curves, place: np.ndarray, swing: np.ndarray) -> None:
        self.curves, self.place, self.swing = curves, place, swing
        self.value = curves.value(place)


class _Flank:
    """From a summit to the lowest of some knots: back in time if `way` is -1, on if it is 1.

    It `is_open` where the series stops before another season does.
    """

    def __init__(self, top: _Top, knots: np.ndarray, way: int, is_open: np.ndarray) -> None:
        curves, rows = top.curves, np.arange(len(knots))[:, None]
        self._top, self._way, self._is_open = top, way, is_open
        knots = knots & (way * (rows - top.place) > 0) & (rows < curves.counts)
        self._values = _down_to_ground(np.where(knots, curves.values, np.nan), top, way)
        self.lowest = np.fmin(np.fmin.reduce(self._values, axis=0), top.value)
        # The lowest of many noisy values lies below the ground that they scatter around.
        margin = np.minimum(1.5 * curves.noise, 0.08 * (top.value - self.lowest))
        is_ground = self._values <= self.lowest + margin
        total = np.where(is_ground, self._values - self.lowest, 0).sum(axis=0)
        self.base = self.lowest + total / np.maximum(is_ground.sum(axis=0), 1)
        self.height = top.value - self.base
        self.is_seen = ~is_open | (top.value - self.lowest >= top.swing)
        self.edge = curves.day(np.where(way > 0, curves.counts - 1.0, 0.0))
        self.foot, self.shoulder = (
            curves.day(self.place_of(self.base + share * self.height))
            for share in (_FOOT, 1 - _FOOT)
        )

    def place_of(self, level: np.ndarray, is_outermost: bool = False) -> np.ndarray:
        """Where the curve first drops below a level, or last; at the summit if it never does."""
        outward = np.s_[:: self._way]
        is_below = (self._values < level)[outward]
        if is_outermost:
            is_below &= ~np.logical_or.accumulate((self._values >= level)[outward][::-1])[::-1]
        steps = is_below.argmax(axis=0)
        below = steps if self._way > 0 else len(is_below) - 1 - steps
        summit = self._top.place
        above = np.where(np.abs(below - summit) > 1, below - self._way, summit)
        return np.where(
            is_below.any(axis=0), self._top.curves.crossing(level, below, above), summit
        )

    def lingers(self, days: np.ndarray) -> np.ndarray:
        """Whether so many days at one end of the flank show that it has levelled off there."""
        return np.abs(days) >= _LEVEL_SHARE * np.abs(self.foot - self.shoulder)

    def limit(self, other: _Flank, threshold: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The season's first or last place, whether the series shows it, and the base used.

        A flank that the series cuts off takes the other's base, if that is lower.
        """
        is_whole = ~self._is_open | (self.is_seen & self.lingers(self.edge - self.foot))
        base = np.where(is_whole, self.base, np.minimum(self.base, other.base))
        level = base + threshold * (self._top.value - base)
        has_top = other.is_seen | (is_whole & self.lingers(other.edge - self.shoulder))
        return self.place_of(level), self.is_seen & has_top & (self.lowest < level), base


def _down_to_ground(values: np.ndarray, top: _Top, way: int) -> np.ndarray:
    """A flank without what lies beyond its first level ground, if that is far lower, as snow is."""
    outward, days = values[::way], top.curves.days[::way]
    lag = math.ceil(_GROUND_DAYS / top.curves.step)
    if lag >= len(values):
        return values
    low = np.fmin.accumulate(outward, axis=0)
    height = top.value - low[-1]
    is_ground = (low[:-lag] - low[lag:] < _GROUND_SLOPE * height) & np.isfinite(outward[lag:])
    is_ground &= (top.value - low[:-lag] > _GROUND_DEPTH * height) & (
        low[lag:] - low[-1] > _FOOT * height
    )
    is_ground &= np.abs(days[lag:] - days[:-lag]) >= _GROUND_DAYS - 4
    last = np.where(is_ground.any(axis=0), is_ground.argmax(axis=0) + lag, len(values))
    return np.where(np.arange(len(values))[:, None] > last, np.nan, outward)[::way]


def _measures(top: _Top, rising: _Flank, falling: _Flank, rules: SeasonRules) -> np.ndarray:
    curves = top.curves
    first, has_start, base_before = rising.limit(falling, rules.threshold)
    last, has_end, base_after = falling.limit(rising, rules.threshold)
    base = (base_before + base_after) / 2
    amplitude = top.value - base
    # On a flat top the highest place is chance, so the peak is the middle of the top.
    brim = top.value - np.clip(curves.noise, 0.002 * amplitude, _PEAK_DROP * amplitude)
    peak = sum(curves.day(flank.place_of(brim, True)) for flank in (rising, falling)) / 2
    has_peak = np.minimum(rising.height, falling.height) > _PEAK_DROP * amplitude
    start = np.where(has_start, curves.day(first), np.nan)
    end = np.where(has_end, curves.day(last), np.nan)
    integral = curves.area(last) - curves.area(first) - base * (end - start)
    start, day, end = np.round([start, np.where(has_peak, peak, np.nan), end])
    found = [start, day, end, end - start, amplitude, integral]
    is_wanted = (peak >= rules.peaks_within[0]) & (peak <= rules.peaks_within[1])
    is_wanted &= ~(has_start & has_end) | (falling.foot - rising.foot >= _SHORTEST_DAYS)
    return np.where(is_wanted & (has_start | has_end | has_peak), found, np.nan)


def _largest(candidates: np.ndarray) -> np.ndarray:
    """The tail of a season that peaked before the series gives way to a real one that follows."""
    sizes = np.nan_to_num(candidates[:, AMPLITUDE], nan=-1.0)
    is_tail = np.isnan(candidates[:, START]) & np.isnan(candidates[:, PEAK])
    is_dropped = is_tail & (np.where(is_tail, -1, sizes).max(axis=0) >= _MINOR_AMPLITUDE * sizes)
    sizes[is_dropped], candidates = -1, np.where(is_dropped[:, None], np.nan, candidates)
    chosen = np.sort(np.argsort(-sizes, axis=0, kind="stable")[:SEASONS], axis=0)
    first, second = found = np.take_along_axis(candidates, chosen[:, None], 0)
    is_minor = np.isnan(first[AMPLITUDE]) | (first[INTEGRAL] < _MINOR_INTEGRAL * second[INTEGRAL])
    return np.where(is_minor, found[::-1], found)
