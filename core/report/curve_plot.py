"""Curves through time as SVG. matplotlib would take minutes over a district's fields."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from html import escape

import numpy as np

from ..dates import MONTHS, short_date
from ..methods.phenology import END, PEAK, START, START_DOUBT
from .plots import COLOURS, one_line

ROLE_COLOURS = {"INPUT": COLOURS[2], "FINE": COLOURS[1], "COARSE": COLOURS[0]}
_LEFT = 46
_RIGHT = 10
_TOP = 22
_BOTTOM = 22
_GRID = "#e3e7ea"
_MOST_DOTS = 60


@dataclass(frozen=True, eq=False)
class Line:
    """`role` is INPUT, FINE or COARSE; `days` are ordinals; `spreads` reach to either side."""

    role: str
    name: str
    days: np.ndarray
    values: np.ndarray
    spreads: np.ndarray


@dataclass(frozen=True)
class Frame:
    """A plot's size in pixels, and the days and values that it spans."""

    width: int
    height: int
    days: tuple[float, float]
    values: tuple[float, float]

    @classmethod
    def around(cls, lines: Sequence[Line], width: int, height: int) -> Frame:
        """The lines' values may have a further axis, for plots that share their scales."""
        days = np.concatenate([line.days for line in lines])
        edges = [
            np.ravel(line.values + sign * np.nan_to_num(line.spreads))
            for line in lines
            for sign in (-1, 1)
        ]
        known = np.concatenate([edge[np.isfinite(edge)] for edge in edges])
        low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)
        aside, above = max(0.02 * np.ptp(days), 3), 0.05 * (high - low or abs(low) or 1)
        return cls(
            width, height, (days.min() - aside, days.max() + aside), (low - above, high + above)
        )

    def x(self, day: np.ndarray | float) -> np.ndarray:
        return np.interp(day, self.days, (_LEFT, self.width - _RIGHT))

    def y(self, value: np.ndarray | float) -> np.ndarray:
        return np.interp(value, self.values, (self.height - _BOTTOM, _TOP))

    def day_at(self, x: float) -> float:
        return float(np.interp(x, (_LEFT, self.width - _RIGHT), self.days))


def curve_svg(
    lines: Sequence[Line],
    frame: Frame,
    title: str,
    seasons: np.ndarray | None = None,
    cursor: float | None = None,
    has_legend: bool = False,
) -> str:
    """`seasons` are (season, measure), and `cursor` is a day to mark."""
    if seasons is None:
        seasons = np.empty((0, 0))
    parts = [*_seasons(frame, seasons), *_axes(frame), *_doubts(frame, seasons)]
    for role in ("COARSE", "INPUT", "FINE"):
        parts += (part for line in lines if line.role == role for part in _line(line, frame))
    if cursor is not None and frame.days[0] <= cursor <= frame.days[1]:
        parts.append(_upright(frame, cursor, 'stroke="#000" stroke-width="1.5"'))
    title_width = frame.width - _LEFT
    legend_width = sum(map(_key_width, lines))
    legend_fits = has_legend and title_width - legend_width > 7 * min(len(title), 20)
    if legend_fits:
        title_width -= legend_width
    parts.append(_text(_LEFT, 15, one_line(title, max(title_width // 7, 8)), 'font-weight="bold"'))
    if legend_fits:
        parts += _legend(lines, frame)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{frame.width}" height="{frame.height}" '
        f'viewBox="0 0 {frame.width} {frame.height}" font-family="sans-serif" font-size="12">'
        f'<rect width="{frame.width}" height="{frame.height}" fill="#fff"/>{"".join(parts)}</svg>'
    )


def _line(line: Line, frame: Frame) -> Iterator[str]:
    known, colour = np.isfinite(line.values), ROLE_COLOURS[line.role]
    x, values = frame.x(line.days[known]), line.values[known]
    y, spreads = frame.y(values), np.nan_to_num(line.spreads[known])
    lower, upper = frame.y(values - spreads), frame.y(values + spreads)
    if line.role == "FINE" or len(x) == 1:
        bars = "".join(f"M{a:.1f} {b:.1f}V{c:.1f}" for a, b, c in zip(x, lower, upper))
        yield f'<path d="{bars}" stroke="{colour}" fill="none"/>'
    elif len(x):
        if spreads.any():
            outline = _points(np.append(x, x[::-1]), np.append(lower, upper[::-1]))
            opacity = 0.22 if line.role == "INPUT" else 0.1
            yield f'<polygon points="{outline}" fill="{colour}" fill-opacity="{opacity}"/>'
        yield f'<polyline points="{_points(x, y)}" fill="none" {_stroke(line.role)}/>'
    if line.role == "FINE" or len(x) == 1 or (line.role == "INPUT" and len(x) <= _MOST_DOTS):
        radius = 3.5 if line.role == "FINE" else 2
        dots = "".join(f'<circle cx="{a:.1f}" cy="{b:.1f}" r="{radius}"/>' for a, b in zip(x, y))
        yield f'<g fill="{colour}">{dots}</g>'


def _stroke(role: str) -> str:
    style = 'stroke-dasharray="5,3"' if role == "COARSE" else 'stroke-width="2"'
    return f'stroke="{ROLE_COLOURS[role]}" {style}'


def _seasons(frame: Frame, seasons: np.ndarray) -> Iterator[str]:
    for season in seasons:
        if np.isfinite(season[: END + 1]).any():
            ends = season[[START, END]]
            left, right = frame.x(np.where(np.isnan(ends), frame.days, ends))
            yield (
                f'<rect x="{left:.1f}" y="{_TOP}" width="{right - left:.1f}" '
                f'height="{frame.height - _TOP - _BOTTOM}" fill="#fbf6dc"/>'
            )
        if math.isfinite(season[PEAK]):
            yield _upright(frame, season[PEAK], 'stroke="#8c6d31" stroke-dasharray="2,2"')


def _doubts(frame: Frame, seasons: np.ndarray) -> Iterator[str]:
    """A bar at each date, which spans the days on which it may truly lie."""
    for season in seasons:
        for measure in (START, PEAK, END):
            day, doubt = float(season[measure]), float(season[START_DOUBT + measure])
            if math.isfinite(day):
                left, right = frame.x(day - doubt), frame.x(day + doubt)
                # Where the curve is not.
                top = frame.height - _BOTTOM - 7 if measure == PEAK else _TOP + 1
                bar = f"M{left:.1f} {top}v6m0 -3H{right:.1f}m0 -3v6"
                yield f'<path class="doubt" d="{bar}" stroke="#8c6d31" fill="none"/>'


def _axes(frame: Frame) -> Iterator[str]:
    bottom = frame.height - _BOTTOM
    values = _value_ticks(*frame.values, max((bottom - _TOP) // 24, 2))
    days = _date_ticks(*frame.days, max((frame.width - _LEFT) // 52, 2))
    rules = [f"M{_LEFT} {frame.y(value):.0f}H{frame.width - _RIGHT}" for value in values]
    rules += [f"M{frame.x(day):.0f} {_TOP}V{bottom}" for day in days]
    yield f'<path d="{"".join(rules)}" stroke="{_GRID}" fill="none"/><g text-anchor="end">'
    yield from (_text(_LEFT - 4, frame.y(value) + 4, f"{value:.6g}") for value in values)
    yield '</g><g text-anchor="middle">'
    yield from (_text(frame.x(day), bottom + 15, text) for day, text in days.items())
    yield "</g>"


def _value_ticks(low: float, high: float, most: int) -> list[float]:
    """Round numbers.

    >>> _value_ticks(0.13, 0.91, 5)
    [0.2, 0.4, 0.6, 0.8]
    """
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(n * power for n in (1, 2, 5, 10) if (high - low) / (n * power) <= most)
    counts = range(math.ceil(low / step), math.floor(high / step) + 1)
    return [float(f"{count * step:.12g}") for count in counts]


def _date_ticks(first: float, last: float, most: int) -> dict[int, str]:
    """Firsts of months, with the year in place of January; or days, if the time is short."""
    days = range(math.ceil(first), math.floor(last) + 1)
    if len(days) < 70:
        return {n: short_date(date.fromordinal(n)) for n in days[2 :: len(days) // most + 1]}
    step = next((n for n in (1, 2, 3, 6, 12, 24, 60) if len(days) / 30.5 / n <= most), 120)
    start, end = (date.fromordinal(day) for day in (days[0], days[-1]))
    months = range(
        -(-(12 * start.year + start.month - 1) // step) * step, 12 * end.year + end.month, step
    )
    firsts = (date(month // 12, month % 12 + 1, 1) for month in months)
    return {
        day.toordinal(): str(day.year) if day.month == 1 else MONTHS[day.month - 1][:3].title()
        for day in firsts
        if day >= start
    }


def _legend(lines: Sequence[Line], frame: Frame) -> Iterator[str]:
    x = frame.width - sum(map(_key_width, lines))
    for line in lines:
        if line.role == "FINE":
            yield f'<circle cx="{x + 9}" cy="11" r="3.5" fill="{ROLE_COLOURS[line.role]}"/>'
        else:
            yield f'<path d="M{x} 11h16" {_stroke(line.role)}/>'
        yield _text(x + 20, 15, one_line(line.name, 20))
        x += _key_width(line)


def _key_width(line: Line) -> int:
    return 30 + 7 * len(one_line(line.name, 20))


def _upright(frame: Frame, day: float, style: str) -> str:
    return f'<path d="M{frame.x(day):.1f} {_TOP}V{frame.height - _BOTTOM}" {style}/>'


def _points(x: np.ndarray, y: np.ndarray) -> str:
    return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x.tolist(), y.tolist()))


def _text(x: np.ndarray | float, y: np.ndarray | float, text: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{escape(text)}</text>'
