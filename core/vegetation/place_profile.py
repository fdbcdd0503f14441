"""The curves of one pixel or field, from series that stay open between clicks."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from ..errors import InputError
from ..fusion.placement import check_same_kind_of_place
from ..inputs.saying.strays import ALGORITHM_KEY
from ..inputs.time_series import GivenSeries, TimeSeries
from ..methods.change.errors import NINE_IN_TEN
from ..methods.phenology import SeasonRules
from ..progress import Progress
from ..raster.tiles import Execution, Runner
from ..raster.vectors import Shapes
from ..report.csv_table import as_cell
from ..report.curve_plot import Line
from .quantity import quantities, quantity_of
from .zone_seasons import ZoneSeasons
from .zone_series import zone_curves
from .zones import Zones

# One place is a block or two of each file, and a running fusion should keep the other cores.
_EXECUTION = Execution(workers=1)


@dataclass(frozen=True, eq=False)
class Profile:
    """The main series' line first; its spreads hold 9 in 10 true values.

    `seasons` are (season, measure) in order of time, or None for a quantity that has none.
    """

    title: str
    quantity: str
    lines: list[Line]
    seasons: np.ndarray | None

    @property
    def has_values(self) -> bool:
        return bool(np.isfinite(self.lines[0].values).any())

    @property
    def has_errors(self) -> bool:
        return bool(np.isfinite(self.lines[0].spreads).any())

    def as_text(self) -> str:
        """Tab-separated, as a spreadsheet pastes it."""
        text = io.StringIO()
        rows: list[Sequence[object]] = [
            ("place", "series", "date", self.quantity, "standard_error")
        ]
        for line in self.lines:
            days = (date.fromordinal(int(day)) for day in line.days)
            numbers = (
                one.astype(float).round(6) for one in (line.values, line.spreads / NINE_IN_TEN)
            )
            rows += ((self.title, line.name, *row) for row in zip(days, *numbers))
        csv.writer(text, "excel-tab", lineterminator="\n").writerows(map(as_cell, r) for r in rows)
        return text.getvalue()


@dataclass(frozen=True, eq=False)
class OpenSeries:
    """One quantity of INPUT, and of FINE and COARSE where they have it.

    `choices` are all that INPUT offers, and `notes` say why a series is left out.
    """

    by_role: dict[str, TimeSeries]
    choices: list[str]
    notes: list[str]

    @classmethod
    def open(cls, given: Mapping[str, GivenSeries], name: str, progress: Progress) -> OpenSeries:
        """An unknown `name` stands for the first of the choices."""
        found = cls({}, [], [])
        with Runner(_EXECUTION, progress) as runner:
            for role, one in ((role, one) for role, one in given.items() if one.rasters):
                try:
                    series = TimeSeries.open(one, role, progress)
                    images = series.images
                    if role == "INPUT":
                        found.choices.extend(quantities(images[0]))
                        wanted = (one for one in found.choices if one.casefold() == name.casefold())
                        name = next(wanted, name if name.isdecimal() else found.choices[0])
                    else:
                        check_same_kind_of_place([found.by_role["INPUT"].images[0], *images])
                    is_one_band = len(images[0].bands) == 1 and len(found.choices) == 1
                    is_lone = role != "INPUT" and is_one_band
                    own = "" if is_lone and not images[0].bands[0].is_known else name
                    found.by_role[role] = quantity_of(series, own, role, runner, progress)
                    name = found.by_role["INPUT"].name
                except InputError as error:
                    if role == "INPUT":
                        raise
                    found.notes.append(f"The {role.lower()} series is left out. {error}")
        return found

    @property
    def is_current(self) -> bool:
        return all(series.is_current for series in self.by_role.values())

    def profile(self, shapes: Shapes, rules: SeasonRules, progress: Progress) -> Profile | None:
        """Of the one feature in `shapes`; None if it lies outside the main series."""
        main = self.by_role["INPUT"]
        # A map with no CRS shows each layer in its own coordinates.
        crs = main.images[0].geometry.crs
        shapes = replace(shapes, crs=crs and (shapes.crs or crs))
        zones = Zones.of_shapes(shapes, merge=False)
        with Runner(_EXECUTION, progress) as runner:
            found = {
                role: zone_curves(one, zones, runner, progress)
                for role, one in self.by_role.items()
            }
        if (own := found["INPUT"]) is None:
            return None
        names = {"INPUT": "fused" if ALGORITHM_KEY in main.images[0].metadata else "series"}
        lines = [
            Line(
                role,
                names.get(role, role.lower()),
                curves.days,
                curves.means[:, 0],
                curves.days * np.nan
                if curves.errors is None
                else NINE_IN_TEN * curves.errors[:, 0],
            )
            for role, curves in found.items()
            if curves
        ]
        seasons = None
        if main.kind.may_show_seasons:
            seasons = ZoneSeasons.of(own, rules).seasons.within(*rules.peaks_within).measures.T
        return Profile(shapes.values[0], main.name, lines, seasons)
