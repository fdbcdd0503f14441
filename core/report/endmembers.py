"""The tables and report of `extractendmembers`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..methods.land_cover.gaussians import Moments
from .page import figure, heading, page, paragraph, table
from .plots import line_style, new_figure, plain, tidy

POORLY_SEPARATED = 1.5
_BANDS_LABELLED = 20
_CLASSES_PLOTTED = 20


@dataclass(frozen=True, eq=False)
class Endmembers:
    """Classes' spectra.

    Parameters
    ----------
    codes
        None for classes that have only names.
    distances
        Jeffries-Matusita, between every two classes.
    borrowing
        Whether a class had too few or too uniform pixels for a covariance of its own.
    """

    names: Sequence[str]
    codes: Sequence[int] | None
    colours: Sequence[tuple[int, int, int]]
    bands: Sequence[str]
    wavelengths: Sequence[float | None]
    moments: Sequence[Moments]
    distances: np.ndarray
    borrowing: Sequence[bool]

    @property
    def pairs(self) -> list[tuple[float, str, str]]:
        """Every two classes with their distance, the closest first."""
        return sorted(
            (float(self.distances[first, second]), self.names[first], self.names[second])
            for first, second in combinations(range(len(self.names)), 2)
        )


def endmember_table(found: Endmembers) -> list[list[object]]:
    rows: list[list[object]] = [["name", *found.bands, "pixels", "colour"]]
    for name, moments, colour in zip(found.names, found.moments, found.colours):
        rows.append([name, *moments.mean.tolist(), moments.count, "#" + bytes(colour).hex()])
    if found.codes:
        for row, code in zip(rows, ("code", *found.codes)):
            row.append(code)
    return rows


def separability_table(found: Endmembers) -> list[list[object]]:
    rows = ([name, *row] for name, row in zip(found.names, found.distances.tolist()))
    return [["name", *found.names], *rows]


def endmember_page(found: Endmembers, source: str) -> str:
    spectra = [
        [name, moments.count, *moments.mean.tolist()]
        for name, moments in zip(found.names, found.moments)
    ]
    parts = [paragraph(source), _plot(found), table([["Class", "Pixels", *found.bands], *spectra])]
    if found.pairs:
        distance, first, second = found.pairs[0]
        parts += [
            heading("Separability"),
            paragraph(
                "The Jeffries-Matusita distance runs from 0 (two classes look the same) to 2 "
                f"(they never overlap). Below about {POORLY_SEPARATED} they will be confused. "
                f"The closest are {first} and {second}, at {distance:.2f}."
            ),
            table([["", *found.names], *separability_table(found)[1:]]),
        ]
    if unsure := [name for name, borrows in zip(found.names, found.borrowing) if borrows]:
        parts.append(
            paragraph(
                "These classes have too few or too uniform pixels to show their own spread, so "
                f"their distances are rough: {', '.join(unsure)}."
            )
        )
    return page("Endmembers", parts)


def _plot(found: Endmembers) -> str:
    plot, axes = new_figure(1, 1, 10, 5)
    panel, is_spectral = axes[0, 0], all(found.wavelengths)
    is_spectral &= len(set(found.wavelengths)) == len(found.bands)
    x = np.array(found.wavelengths if is_spectral else range(1, len(found.bands) + 1), float)
    order, is_sparse = np.argsort(x), len(x) <= _BANDS_LABELLED
    marker = "o" if is_sparse else ""
    for index, (name, moments) in enumerate(zip(found.names[:_CLASSES_PLOTTED], found.moments)):
        mean, spread, style = moments.mean[order], moments.deviation[order], line_style(index)
        label = f"{plain(name, 30)} ({moments.count:,})"
        panel.plot(x[order], mean, marker=marker, markersize=4, label=label, **style)
        panel.fill_between(
            x[order], mean - spread, mean + spread, color=style["color"], alpha=0.12, linewidth=0
        )
    tidy(panel, "Wavelength (nm)" if is_spectral else "Band", "Mean, in the image's units")
    if is_sparse and not is_spectral:
        panel.set_xticks(x)
        rotation = 45 if len(x) > 6 else 0
        panel.set_xticklabels([plain(band, 16) for band in found.bands], rotation=rotation)
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, title="Class (pixels)")
    caption = "Each class's mean, shaded one standard deviation either side."
    if len(found.names) > _CLASSES_PLOTTED:
        caption += f" The first {_CLASSES_PLOTTED} are drawn."
    return figure(plot, caption)
