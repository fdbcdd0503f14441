"""The arithmetic of swaths: a plane to work on, the mesh of pixel edges, and its inverse.

Points are complex numbers. A *place* is east + i * north on a `Plane`, and a *pixel position* is
column + i * row. A mesh gives the places of a lattice of pixel positions, and is bilinear between
them. Its slopes are the changes of place per column and per row.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...methods.numerics.bilinear import at_points, bracket
from ..grid import Points

_FULL_STEPS = 4
_MAX_STEPS = 30


class Slopes(NamedTuple):
    """Places, and how they change per column and per row."""

    places: np.ndarray
    per_column: np.ndarray
    per_row: np.ndarray


@dataclass(frozen=True, eq=False)
class Plane:
    """A stereographic plane around a swath, on which the antimeridian and poles need no care.

    The rows of `axes`, (3, 3), are the unit vectors east, north and up at the swath's middle. A
    point of the unit sphere that has the components (e, n, u) lies at (e + i * n) / (1 + u).
    """

    axes: np.ndarray

    @classmethod
    def around(cls, longitudes: np.ndarray, latitudes: np.ndarray) -> Plane:
        up = to_vectors(longitudes, latitudes).reshape(3, -1).mean(axis=1)
        up /= np.linalg.norm(up)
        meridian = np.arctan2(up[1], up[0])
        east = np.array([-np.sin(meridian), np.cos(meridian), 0])
        return cls(np.array([east, np.cross(up, east), up]))

    def project(self, longitudes: np.ndarray, latitudes: np.ndarray) -> np.ndarray:
        x, y, z = to_vectors(longitudes, latitudes)
        east, north, up = (axis[0] * x + axis[1] * y + axis[2] * z for axis in self.axes)
        return (east + 1j * north) * (1 / np.maximum(1 + up, 1e-9))

    def unproject(self, places: np.ndarray) -> Points:
        # These are the components times 1 + |place|^2, which does not change the direction.
        east = 2 * places.real
        north = 2 * places.imag
        up = 1 - np.abs(places) ** 2
        x, y, z = (axis[0] * east + axis[1] * north + axis[2] * up for axis in self.axes.T)
        return to_degrees(x, y, z)


def refine(centres: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    """From (line, n) centres, the (line, 2n + 1) places of the pixels' edges and middles.

    `repeats` is true where a pixel repeats the one before it. A run of such pixels is one sample of
    the instrument, which lies at their mean and reaches midway to the neighbouring samples. The
    pixels share that reach evenly.

    >>> refine(np.array([[0.0, 4, 4, 8]]), np.array([[False, False, True, False]]))
    array([[-2.,  0.,  2.,  3.,  4.,  5.,  6.,  8., 10.]])
    """
    lines, count = centres.shape
    starts_sample = ~repeats
    starts_sample[:, 0] = True
    # For each sample, with all lines laid end to end:
    starts = np.flatnonzero(starts_sample)
    lengths = np.diff(starts, append=centres.size)
    middles = np.add.reduceat(centres.ravel(), starts) / lengths
    is_first = starts % count == 0
    is_last = (starts + lengths) % count == 0
    reach_back, reach_ahead = _reaches(middles, is_first, is_last)
    # For each pixel:
    sample = np.repeat(np.arange(len(starts)), lengths)
    position_in_sample = np.arange(centres.size) - starts[sample]
    knots = np.empty((lines, 2 * count + 1), centres.dtype)
    for half in (0, 1):  # its first edge, then its middle
        along = (2 * position_in_sample + half) / lengths[sample] - 1  # -1 to 1 over the sample
        reach = np.where(along < 0, reach_back[sample], reach_ahead[sample])
        places = middles[sample] + along * reach
        knots[:, half:-1:2] = places.reshape(lines, count)
    knots[:, -1] = (middles + reach_ahead)[is_last]
    return knots


def _reaches(
    middles: np.ndarray, is_first: np.ndarray, is_last: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Half the steps from the previous sample and to the next; at a line's end, the one twice."""
    from_previous = (middles - np.roll(middles, 1)) / 2
    to_next = (np.roll(middles, -1) - middles) / 2
    back = np.where(is_first, to_next, from_previous)
    ahead = np.where(is_last, from_previous, to_next)
    is_alone = is_first & is_last
    back[is_alone] = 0
    ahead[is_alone] = 0
    return back, ahead


def with_slopes(knots: np.ndarray, columns: np.ndarray, rows: np.ndarray) -> Slopes:
    """A (row, column) mesh at fractional indices, carried on straight beyond its edges."""
    height, width = knots.shape
    places, per_column, per_row = at_points(
        knots[None], bracket(columns, width), bracket(rows, height), with_slopes=True
    )
    return Slopes(places[0], per_column[0], per_row[0])


def area(per_column: np.ndarray, per_row: np.ndarray) -> np.ndarray:
    """The signed area of the parallelogram that two steps span."""
    return per_column.real * per_row.imag - per_column.imag * per_row.real


def steps_for(gap: np.ndarray, per_column: np.ndarray, per_row: np.ndarray) -> np.ndarray:
    """The c + i * r for which c * per_column + r * per_row = gap, by Cramer's rule."""
    return (area(gap, per_row) + 1j * area(per_column, gap)) / area(per_column, per_row)


def invert(
    forward: Callable[[np.ndarray], Slopes],
    places: np.ndarray,
    guess: np.ndarray,
    tolerance: float = 1e-4,
) -> np.ndarray:
    """The pixel positions at which `forward` gives `places`, by Newton's method.

    `places` and `guess` are (point,). A point is done when its step is within `tolerance` pixels.
    Where relief folds the swath over itself, the closest position found stands.
    """
    best = guess.copy()
    least_distance = np.full(guess.shape, np.inf)
    # The indices of the points that are not done, and their present positions.
    active = np.arange(guess.size)
    pixels = guess
    for iteration in range(_MAX_STEPS):
        if not active.size:
            break
        found, per_column, per_row = forward(pixels)
        gap = places[active] - found
        distance = np.abs(gap)
        is_closer = distance < least_distance[active]
        best[active[is_closer]] = pixels[is_closer]
        least_distance[active[is_closer]] = distance[is_closer]
        step = steps_for(gap, per_column, per_row)
        # Full steps can hop for ever over a pixel that is much narrower than its neighbours.
        is_full_step = iteration < _FULL_STEPS or iteration % 3 == 2
        damping = 1 if is_full_step else 0.5
        goes_on = np.abs(step) > tolerance
        active = active[goes_on]
        pixels = (pixels + damping * step)[goes_on]
    return best


def to_vectors(longitudes: np.ndarray, latitudes: np.ndarray) -> np.ndarray:
    """The (3, ...) x, y and z of points on the unit sphere."""
    east, north = np.radians(longitudes), np.radians(latitudes)
    radius = np.cos(north)
    return np.array([radius * np.cos(east), radius * np.sin(east), np.sin(north)])


def to_degrees(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Points:
    """The longitudes and latitudes to which vectors of any length point."""
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
