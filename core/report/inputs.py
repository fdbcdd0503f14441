"""The table and the report of `checkinputs`."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

from ..dates import Period
from ..libraries import require
from .page import figure, heading, page, paragraph, table
from .plots import COLOURS, new_figure, tidy

_SERIES = {"FINE": "Fine images", "COARSE": "Coarse images"}


@dataclass(frozen=True)
class InputRow:
    """An image of FINE or COARSE or, if `left_out` says why, a layer that is not used.

    Parameters
    ----------
    scale
        What turns its stored numbers into physical values.
    pixel_size
        In metres.
    clear
        The share of the fine images' area in which it has values.
    """

    series: str
    file: str
    sensor: str = ""
    period: Period | None = None
    dated_by: str = ""
    bands: str = ""
    scale: str = ""
    mask: str = ""
    pixel_size: float = math.nan
    clear: float = math.nan
    left_out: str = ""


def inputs_table(rows: Sequence[InputRow]) -> list[list[object]]:
    header = "series file sensor date last_day dated_by bands scale mask pixel_size clear_share"
    return [
        [*header.split(), "left_out"],
        *(
            [
                *(row.series.lower(), row.file, row.sensor),
                *((row.period.first, row.period.last, row.dated_by) if row.period else [None] * 3),
                *(row.bands, row.scale, row.mask, row.pixel_size, row.clear, row.left_out),
            ]
            for row in rows
        ),
    ]


def inputs_page(rows: Sequence[InputRow], warnings: Sequence[str], problem: str) -> str:
    used = {
        name: [row for row in rows if row.series == name and not row.left_out] for name in _SERIES
    }
    verdict = f"{len(used['FINE'])} fine and {len(used['COARSE'])} coarse images were found. "
    verdict += f"A fusion would stop. {problem}" if problem else "They can be fused."
    parts = [paragraph(verdict)]
    if any(row.period for row in rows):
        parts.append(_timeline(used))
    if warnings:
        parts += [heading("Warnings"), *map(paragraph, warnings)]
    for name, title in _SERIES.items():
        if used[name]:
            header = ["File", "Sensor", "Date", "Bands", "Scale", "Mask", "Pixel", "Clear"]
            parts += [heading(title), table([header, *map(_cells, used[name])])]
    if left_out := [row for row in rows if row.left_out]:
        lines = [[row.series.lower(), os.path.basename(row.file), row.left_out] for row in left_out]
        parts += [heading("Left out"), table([["Series", "File", "Why"], *lines])]
    return page("Check inputs", parts)


def _cells(row: InputRow) -> list[str]:
    return [
        " + ".join(map(os.path.basename, row.file.split(" + "))),
        row.sensor or "not known",
        str(row.period or "none").replace("-", "\u2011"),  # a hyphen that does not break
        row.bands,
        row.scale,
        row.mask or "none",
        f"{row.pixel_size:.4g}\xa0m",
        f"{row.clear:.0%}",
    ]


def _timeline(used: dict[str, list[InputRow]]) -> str:
    plot, axes = new_figure(2, 1, 10, 1.7, sharex=True, sharey=True)
    for (panel,), (name, title), colour in zip(axes, _SERIES.items(), COLOURS):
        dated = [(row.period, 100 * row.clear) for row in used[name] if row.period]
        middles, shares = [period.middle for period, _ in dated], [share for _, share in dated]
        panel.vlines(middles, 0, shares, colour, linewidth=0.8)
        panel.plot(middles, shares, "o", color=colour, markersize=4)
        for period, share in dated:
            if period.days > 1:
                panel.plot([period.first, period.last], [share] * 2, color=colour, alpha=0.5)
        tidy(panel, "", "Clear (%)", title)
    days = [row.period for rows in used.values() for row in rows if row.period]
    margin, dates = timedelta(3), require("matplotlib.dates")
    panel.set_xlim(min(days).first - margin, max(day.last for day in days) + margin)
    panel.set_ylim(-6, 108)
    panel.xaxis.set_major_locator(locator := dates.AutoDateLocator())
    panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return figure(plot, "Each dot is an image, at its clear share. A bar spans a composite's days.")
