"""The table and report of `temporalprofiles`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from ..dates import Period
from ..libraries import require
from ..methods.zonal import ZoneMoments
from .page import figure, heading, page, paragraph, table
from .plots import COLOURS, line_style, new_figure, plain, tidy

HEADER = ("series", "date", "days", "id", "name", "band", "mean", "std", "count", "total")
MAX_PLOTS = 24
_BANDS_PLOTTED = 4
_ZONES_LISTED = 500
_COLUMNS = 3
_STYLES: dict[str, dict[str, Any]] = {
    "INPUT": {"color": COLOURS[2], "marker": ".", "zorder": 3},
    "FINE": {"color": COLOURS[1], "marker": "o", "markersize": 5, "linestyle": "", "zorder": 4},
    "COARSE": {"color": COLOURS[0], "marker": ".", "markersize": 3, "linestyle": "--", "lw": 1},
}


@dataclass(frozen=True, eq=False)
class Reading:
    """Every zone's statistics in one image."""

    role: str
    series: str
    period: Period
    bands: Sequence[str]
    moments: ZoneMoments

    def rows(self, ids: Sequence[int], names: Sequence[str]) -> Iterator[tuple]:
        start, moments = (self.series, self.period.middle, self.period.days), self.moments
        for band, *columns in zip(self.bands, moments.means, moments.spreads, moments.counts):
            numbers = zip(*(column.tolist() for column in (*columns, moments.totals)))
            for number, name, values in zip(ids, names, numbers):
                yield (*start, number, name, band, *values)


class ProfileReport:
    """Keeps of each reading only what the page shows, so that memory does not grow with the table.

    Without `plotted`, it plots the first zones that the first image covers.
    """

    def __init__(self, ids: Sequence[int], names: Sequence[str], plotted: list[int] | None) -> None:
        self._ids, self._names, self._plotted = ids, names, plotted or []
        # By (role, series, band): each date with the plotted zones' means and spreads.
        self._lines: dict[tuple[str, str, str], list[tuple[date, np.ndarray, np.ndarray]]] = {}
        # Of the first series and band: quantiles over all zones, and each zone's season.
        self._quantiles: list[np.ndarray] = []
        self._seen = np.zeros(len(ids), int)
        self._pixels = np.zeros(len(ids), int)
        self._lowest, self._peak = np.full((2, len(ids)), np.nan)
        self._peak_day = np.zeros(len(ids), int)

    def add(self, reading: Reading) -> None:
        day, means, spreads = reading.period.middle, reading.moments.means, reading.moments.spreads
        if not self._plotted:
            covered = reading.moments.totals > 0
            first = np.argsort(~covered, kind="stable")[: covered.sum() or None]
            self._plotted = first[:MAX_PLOTS].tolist()
        for band, mean, spread in zip(reading.bands, means, spreads):
            line = self._lines.setdefault((reading.role, reading.series, band), [])
            line.append((day, mean[self._plotted], spread[self._plotted]))
        if reading.role == "INPUT":
            mean, known = means[0], np.isfinite(means[0])
            self._quantiles.append(
                np.percentile(mean[known] if known.any() else np.nan, [10, 50, 90])
            )
            self._seen += known
            self._pixels = np.maximum(self._pixels, reading.moments.totals)
            self._peak_day[known & ~(mean <= self._peak)] = day.toordinal()
            self._lowest, self._peak = np.fmin(self._lowest, mean), np.fmax(self._peak, mean)

    def page(self, source: str, update: Callable[[float], None]) -> str:
        """`update` is told the share that is drawn, between figures."""
        bands = list(dict.fromkeys(band for _, _, band in self._lines))
        count, shown = len(self._ids), bands[:_BANDS_PLOTTED]
        _, series, _ = next(iter(self._lines))
        parts = [paragraph(f"{count:,} zone{'s' * (count != 1)} from {source}.")]
        if count > 1:
            parts += [heading("All zones"), self._overview()]
        for some, every, what in (
            (len(self._plotted), count, "zones are plotted below; PLOTTED"),
            (len(shown), len(bands), "bands are plotted below; BANDS"),
        ):
            if some < every:
                parts.append(paragraph(f"{some} of {every:,} {what} chooses others."))
        places = range(len(self._plotted))
        groups = [places[start : start + 2 * _COLUMNS] for start in places[:: 2 * _COLUMNS]]
        for step, band in enumerate(shown):
            parts.append(heading(f"{band}, zone by zone"))
            for done, group in enumerate(groups):
                update((step + done / len(groups)) / len(shown))
                parts.append(self._panels(band, group))
        parts += [heading(f"The season of {bands[0]} ({series})"), self._seasons()]
        if count > _ZONES_LISTED:
            parts.append(paragraph(f"These are the first {_ZONES_LISTED} zones."))
        return page("Temporal profiles", parts)

    def _title(self, zone: int) -> str:
        name, number = self._names[zone], self._ids[zone]
        if not name or name == str(number):
            return f"Zone {number}"
        is_shared = sum(self._names[other] == name for other in self._plotted) > 1
        return f"{name} (id {number})" if is_shared else name

    def _overview(self) -> str:
        (_, series, band), line = next(iter(self._lines.items()))
        days, means, _ = map(np.array, zip(*line))
        plot, ((axes,),) = new_figure(1, 1, 10.5, 3.6)
        if len(self._ids) == len(self._plotted) <= len(COLOURS):
            for place, zone in enumerate(self._plotted):
                known, label = np.isfinite(means[:, place]), plain(self._title(zone))
                axes.plot(
                    days[known], means[known, place], marker=".", label=label, **line_style(place)
                )
            caption = f"Each zone's mean {band} in the {series} series."
        else:
            quantiles = np.array(self._quantiles)
            known = np.isfinite(quantiles[:, 0])
            low, median, high = quantiles[known].T
            axes.plot(days[known], median, label="Median zone", **_STYLES["INPUT"])
            axes.fill_between(
                days[known], low, high, color=COLOURS[2], alpha=0.18, lw=0, label="80% of the zones"
            )
            caption = f"How the zones' means of {band} are spread in the {series} series."
        tidy(axes, y_label=band)
        _date_axis(axes, list(days), 12)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        return figure(plot, caption)

    def _panels(self, band: str, places: range) -> str:
        columns = min(len(self._plotted), _COLUMNS)
        size = min(10.5 / columns, 7), 2.6 if columns == _COLUMNS else 3.4
        plot, axes = new_figure(math.ceil(len(places) / columns), columns, *size)
        lines = {
            key: [*map(np.array, zip(*line))] for key, line in self._lines.items() if key[2] == band
        }
        edges = [means + sign * spreads for _, means, spreads in lines.values() for sign in (-1, 1)]
        for panel, place in zip(axes.flat, places):
            for (role, series, _), (days, means, spreads) in lines.items():
                known = np.isfinite(means[:, place])
                _draw(panel, role, series, days[known], means[known, place], spreads[known, place])
            tidy(
                panel,
                y_label=band * (place % columns == 0),
                title=self._title(self._plotted[place]),
            )
            _date_axis(panel, [day for days, _, _ in lines.values() for day in days], 18 // columns)
            _value_axis(panel, np.concatenate(edges))
        for panel in axes.flat[len(places) :]:
            panel.set_axis_off()
        axes[0, 0].legend(fontsize=9, loc="best", framealpha=0.7)
        return figure(
            plot, f"Mean {band} of the clear pixels; shading and bars are ±1 standard deviation."
        )

    def _seasons(self) -> str:
        header = "Id", "Name", "Pixels", "Clear dates", "Lowest mean", "Highest mean", "Highest on"
        numbers = (self._pixels, self._seen, self._lowest, self._peak, self._peak_day)
        rows = zip(self._ids, self._names, *(column[:_ZONES_LISTED].tolist() for column in numbers))
        return table(
            [header]
            + [(str(n), *rest, date.fromordinal(day) if day else None) for n, *rest, day in rows]
        )


def _draw(
    axes: Any, role: str, name: str, days: np.ndarray, means: np.ndarray, spreads: np.ndarray
) -> None:
    style = _STYLES[role]
    axes.plot(days, means, label=plain(name), **style)
    if role == "FINE" or len(days) == 1:
        axes.vlines(days, means - spreads, means + spreads, style["color"], zorder=4)
    elif len(days):
        shade = {"color": style["color"], "alpha": 0.2 if role == "INPUT" else 0.1, "lw": 0}
        axes.fill_between(days, means - spreads, means + spreads, **shade)


def _date_axis(axes: Any, days: Sequence[date], ticks: int) -> None:
    dates = require("matplotlib.dates")
    first, last = dates.date2num([min(days), max(days)])
    margin = max(0.03 * (last - first), 3)
    axes.set_xlim(first - margin, last + margin)
    locator = dates.AutoDateLocator(minticks=3, maxticks=ticks + 2)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def _value_axis(axes: Any, values: np.ndarray) -> None:
    """One scale for all zones, so that they can be compared by eye."""
    values = values[np.isfinite(values)]
    if values.size:
        margin = 0.05 * (np.ptp(values) or abs(values[0]) or 1)
        axes.set_ylim(values.min() - margin, values.max() + margin)
