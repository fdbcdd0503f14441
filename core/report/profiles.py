"""The table and report of `temporalprofiles`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from ..dates import Period, short_date
from ..libraries import require
from ..lists import counted
from ..methods.numerics.zonal import ZoneMoments
from ..methods.peers import median_of
from ..methods.phenology import LENGTH, PROVISIONAL, START, START_DOUBT
from .curve_plot import Frame, Line, curve_svg
from .page import figure, heading, page, panels, paragraph, table
from .plots import COLOURS, line_style, new_figure, plain, tidy
from .seasons import as_date, in_words

HEADER = ("series", "date", "days", "id", "name", "band", "mean", "std", "count", "total")
#: Beyond these, a browser would struggle with the page.
MAX_PLOTS, MAX_LISTED = 5000, 50_000
_BANDS_PLOTTED = 4
_DATES = ("Green-up", "Peak", "End")
_SEASON_KEY = (
    " The season is shaded yellow, and its peak dotted. The brown bars, and the days after ±, "
    "show how far each date may be off."
)
_KEYS = {"INPUT": "green line", "FINE": "orange dots", "COARSE": "dashed blue line"}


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


@dataclass(frozen=True, eq=False)
class DatedZones:
    """The two main seasons as (season, measure, zone), and each zone's count and status."""

    main: np.ndarray
    counts: np.ndarray
    statuses: Sequence[str]


class ProfileReport:
    """Keeps of each reading only what the page shows, so that memory does not grow with the table.

    Without `plotted`, it plots every zone, those that the first image covers first. `crops`
    are empty if they are not known.
    """

    def __init__(
        self,
        ids: Sequence[int],
        names: Sequence[str],
        crops: Sequence[str],
        plotted: list[int] | None,
    ) -> None:
        self._ids = ids
        self._names = names
        self._plotted = plotted or []
        self._repeats = Counter(names)
        # By (role, series, band): each date with the plotted zones' means and spreads.
        self._lines: dict[tuple[str, str, str], list[tuple[float, np.ndarray, np.ndarray]]] = {}
        commonest = Counter(filter(None, crops)).most_common(len(COLOURS))
        self._crops = {crop: np.array(crops) == crop for crop, _ in commonest}
        self._crop_medians: list[list[np.ndarray]] = []
        self._pixels = np.zeros(len(ids), int)
        #: For each date of the first series and band: the listed zones' means and clear shares.
        self.means: list[np.ndarray] = []
        self.shares: list[np.ndarray] = []

    def add(self, reading: Reading) -> None:
        moments = reading.moments
        means, spreads = moments.means, moments.spreads
        if not self._plotted:
            most = MAX_PLOTS // min(len(reading.bands), _BANDS_PLOTTED)
            self._plotted = np.argsort(moments.totals == 0, kind="stable")[:most].tolist()
        for band, mean, spread in zip(reading.bands, means, spreads):
            line = self._lines.setdefault((reading.role, reading.series, band), [])
            line.append((reading.period.time, mean[self._plotted], spread[self._plotted]))
        if reading.role == "INPUT":
            self._crop_medians.append([median_of(means[0][own]) for own in self._crops.values()])
            self._pixels = np.maximum(self._pixels, moments.totals)
            self.means.append(means[0, :MAX_LISTED].astype(np.float32))
            self.shares.append(moments.shares[0, :MAX_LISTED].astype(np.float32))

    def page(self, source: str, seasons: DatedZones | None, update: Callable[[float], None]) -> str:
        """`seasons` are the listed zones', if known. `update` is told the share that is drawn."""
        bands = list(dict.fromkeys(band for _, _, band in self._lines))
        count, shown = len(self._ids), bands[:_BANDS_PLOTTED]
        _, series, _ = next(iter(self._lines))
        parts = [paragraph(f"{counted(count, 'zone')} from {source}.{_gist(seasons)}")]
        parts += self._overview()
        for some, every, what in (
            (len(self._plotted), count, "zones are plotted below"),
            (len(shown), len(bands), "bands are plotted below"),
            (min(count, MAX_LISTED), count, "zones are listed below"),
        ):
            if some < every:
                parts.append(paragraph(f"{some:,} of {every:,} {what}; the CSV table has all."))
        for step, band in enumerate(shown):
            parts.append(heading(f"{band}, zone by zone"))
            update(step / len(shown))
            parts += self._panels(band, None if step else seasons)
        parts += [heading(f"The season of {bands[0]} ({series})"), self._table(seasons)]
        return page("Temporal profiles", parts)

    def _title(self, zone: int) -> str:
        name, number = self._names[zone], self._ids[zone]
        if not name or name == str(number):
            return f"Zone {number}"
        return f"{name} (id {number})" if self._repeats[name] > 1 else name

    def _overview(self) -> list[str]:
        (_, series, band), line = next(iter(self._lines.items()))
        ordinals, means, _ = map(np.array, zip(*line))
        days = np.array([as_date(ordinal) for ordinal in ordinals])
        if len(self._ids) == len(self._plotted) <= len(COLOURS):
            curves = dict(zip(map(self._title, self._plotted), means.T))
            caption = f"Each zone's mean {band} in the {series} series."
        elif self._crops:
            curves = dict(zip(self._crops, np.transpose(self._crop_medians)))
            caption = f"The median {band} of each crop's fields in the {series} series."
        else:  # a median of unlike crops would be no field's curve
            return []
        plot, ((axes,),) = new_figure(1, 1, 10.5, 3.6)
        for place, (label, values) in enumerate(curves.items()):
            known = np.isfinite(values)
            axes.plot(
                days[known], values[known], marker=".", label=plain(label), **line_style(place)
            )
        tidy(axes, y_label=band)
        _date_axis(axes, list(days))
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        return [heading("All zones"), figure(plot, caption)]

    def _panels(self, band: str, seasons: DatedZones | None) -> list[str]:
        lines = [
            Line(role, series, *map(np.array, zip(*line)))
            for (role, series, own), line in self._lines.items()
            if own == band
        ]
        size = (350, 190) if len(self._plotted) > 2 else (530, 280)
        frame, drawn = Frame.around(lines, *size), []
        for place, zone in enumerate(self._plotted):
            own = [
                Line(one.role, one.name, one.days, one.values[:, place], one.spreads[:, place])
                for one in lines
            ]
            dated = seasons.main[..., zone] if seasons and zone < MAX_LISTED else None
            caption = "" if dated is None else in_words(dated)
            drawn.append((curve_svg(own, frame, self._title(zone), dated), caption))
        keys = ", ".join(f"{line.name} ({_KEYS[line.role]})" for line in lines)
        text = f"Mean {band} of the clear pixels: {keys}. Bands and bars are ±1 standard deviation."
        season = _SEASON_KEY if seasons else ""
        return [paragraph(text + season), panels(drawn)]

    def _table(self, seasons: DatedZones | None) -> str:
        means = np.array(self.means, float)
        days = np.array([day for day, _, _ in next(iter(self._lines.values()))])
        dates = np.isfinite(means).sum(axis=0)
        columns: dict[str, Sequence[object]] = {
            "Id": [str(number) for number in self._ids[:MAX_LISTED]],
            "Name": self._names,
            "Pixels": self._pixels.tolist(),
            "Clear dates": dates.tolist(),
            "Lowest mean": np.fmin.reduce(means).tolist(),
            "Highest mean": np.fmax.reduce(means).tolist(),
        }
        if seasons is None:
            highest = days[np.nan_to_num(means, nan=-np.inf).argmax(axis=0)]
            columns["Highest on"] = [*map(as_date, np.where(dates > 0, highest, np.nan))]
        else:
            first = seasons.main[0]
            for title, ordinals, doubts in zip(_DATES, first, first[START_DOUBT:]):
                columns[title] = [*map(as_date, ordinals)]
                columns[f"{title} ± days"] = _whole(doubts)
            columns["Days"] = _whole(first[LENGTH])
            columns["Season"] = [
                *map(_remark, seasons.statuses, first[PROVISIONAL], seasons.counts)
            ]
        return table([list(columns), *zip(*columns.values())])


def _whole(days: np.ndarray) -> list[int | None]:
    return [int(number) if number >= 0 else None for number in days]


def _remark(status: str, provisional: float, count: int) -> str:
    if provisional == 1:
        status += ", so provisional"
    if count > 2:
        return f"{status}; one of {count} seasons"
    return f"{status}; a second follows" if count == 2 else status


def _gist(seasons: DatedZones | None) -> str:
    starts = seasons.main[0, START] if seasons else np.empty(0)
    starts = starts[np.isfinite(starts)]
    if len(starts) < 2:
        return ""
    early, late = (short_date(date.fromordinal(round(n))) for n in np.percentile(starts, [10, 90]))
    return f" The series shows the green-up of {len(starts):,}, mostly between {early} and {late}."


def _date_axis(axes: Any, days: Sequence[date]) -> None:
    dates = require("matplotlib.dates")
    first, last = dates.date2num([min(days), max(days)])
    margin = max(0.03 * (last - first), 3)
    axes.set_xlim(first - margin, last + margin)
    locator = dates.AutoDateLocator(minticks=3, maxticks=14)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
