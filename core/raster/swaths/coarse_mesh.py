"""A swath's rough shape, from the centres of up to 17 x 17 of its pixels.

It gives the first guess of the pixel at a place, stands in for missing coordinates, and carries
the swath on beyond its edges. In the terms of `mesh.py`, with u the column and v the row, the mean
steps between pixels come from the least-squares fit

    place = origin + u * per_column + v * per_row

and a node without coordinates takes its place from a fit that also has u * v, u^2 and v^2.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ..grid import Grid, Points
from ..window import Window
from .mesh import Plane, Slopes, area, invert, steps_for, with_slopes

_NODES = 17
# A pixel with less than this share of the mean pixel's signed area is folded over by relief.
_FOLDED = 0.02


@dataclass(frozen=True, eq=False)
class CoarseMesh:
    """A few centres from all over a swath, and the mean steps between its pixels.

    Parameters
    ----------
    pixels, places
        (row, column): the nodes' pixel positions, and their places on `plane`.
    per_column, per_row
        The mean change of place from one pixel to the next; a complex number each.
    """

    plane: Plane
    pixels: np.ndarray
    places: np.ndarray
    per_column: Any
    per_row: Any

    @classmethod
    def of(cls, grid: Grid, coordinates: Callable[[Window], Points], name: str) -> CoarseMesh:
        """`coordinates` reads a window's longitudes and latitudes, and errors blame `name`."""
        columns, rows = _spread_over(grid.width), _spread_over(grid.height)
        longitudes = np.empty((len(rows), len(columns)))
        latitudes = np.empty((len(rows), len(columns)))
        for index, row in enumerate(rows):
            x, y = coordinates(Window(0, int(row), grid.width, 1))
            longitudes[index] = x[0, columns]
            latitudes[index] = y[0, columns]
        known = np.isfinite(longitudes)
        pixels = columns + 0.5 + 1j * (rows[:, None] + 0.5)
        u, v = pixels.real, pixels.imag
        terms = np.stack([np.ones(u.shape), u, v, u * v, u * u, v * v], axis=-1)
        linear_terms = terms[known][:, :3]
        if known.sum() <= 3 or np.linalg.matrix_rank(linear_terms) < 3:
            raise _spans_no_area(name)
        plane = Plane.around(longitudes[known], latitudes[known])
        places = plane.project(longitudes, latitudes)
        _, per_column, per_row = _fit(linear_terms, places[known])
        places[~known] = terms[~known] @ _fit(terms[known], places[known])
        # The steps must be neither 0 nor parallel: the sine of their angle is above 0.01.
        if not abs(area(per_column, per_row)) > 1e-18 + 0.01 * abs(per_column * per_row):
            raise _spans_no_area(name)
        return cls(plane, pixels, places, per_column, per_row)

    def clamp(self, pixels: np.ndarray) -> np.ndarray:
        """The nearest pixel positions inside the swath."""
        corner = self.pixels[-1, -1] + 0.5 + 0.5j
        return np.clip(pixels.real, 0, corner.real) + 1j * np.clip(pixels.imag, 0, corner.imag)

    def forward(self, pixels: np.ndarray) -> Slopes:
        """The rough places and slopes at any pixel positions."""
        inside = self.clamp(pixels)
        columns, column_spacing = _among_nodes(inside.real, self.pixels[0].real)
        rows, row_spacing = _among_nodes(inside.imag, self.pixels[:, 0].imag)
        places, across, down = with_slopes(self.places, columns, rows)
        slopes = Slopes(places, across / column_spacing, down / row_spacing)
        return self.extended(slopes, beyond=pixels - inside)

    def extended(self, slopes: Slopes, beyond: np.ndarray) -> Slopes:
        """Places in the swath, carried on by the columns and rows of `beyond` in mean steps.

        The slopes become the mean steps there, and also where the swath is folded.
        """
        places = slopes.places + beyond.real * self.per_column + beyond.imag * self.per_row
        per_column = np.where(beyond.real != 0, self.per_column, slopes.per_column)
        per_row = np.where(beyond.imag != 0, self.per_row, slopes.per_row)
        is_folded = area(per_column, per_row) / area(self.per_column, self.per_row) < _FOLDED
        per_column[is_folded] = self.per_column
        per_row[is_folded] = self.per_row
        return Slopes(places, per_column, per_row)

    def locate(self, places: np.ndarray) -> np.ndarray:
        """The rough pixel positions of places."""
        gap = places - self.places.mean()
        guess = self.pixels.mean() + steps_for(gap, self.per_column, self.per_row)
        return invert(self.forward, places, guess, tolerance=0.5)


def _spread_over(size: int) -> np.ndarray:
    """Evenly spaced indices, from the first to the last."""
    return np.linspace(0, size - 1, min(size, _NODES)).round().astype(int)


def _fit(terms: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The least-squares coefficients of (node, term) terms."""
    return np.linalg.lstsq(terms, places, rcond=None)[0]


def _among_nodes(positions: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fractional indices among rising nodes, and the nodes' spacing there."""
    before = np.searchsorted(nodes[1:-1], positions, side="right")
    spacing = np.diff(nodes)[before]
    return before + (positions - nodes[before]) / spacing, spacing


def _spans_no_area(name: str) -> InputError:
    return InputError(
        f"The longitudes and latitudes of {name} do not span an area, so its pixels cannot be "
        "placed. Export at least 2 x 2 pixels, with their coordinates in degrees."
    )
