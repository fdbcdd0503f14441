"""Pixels placed by coordinates of their own (Zurita-Milla 2008, 5.3.3 and 5.3.4).

A pixel reaches midway to its neighbours' centres, so footprints grow toward the swath's edge.
Pixels that repeat one instrument sample share its footprint. Coordinates are read block by
block, and only where they are asked for.

In the terms of `mesh.py`, a block's (h, w) centres become a (2h + 1, 2w + 1) mesh of its pixels'
corners, sides and centres. Then

    to_map(column, row) = the mesh, interpolated bilinearly at (2 * column, 2 * row)

with columns and rows counted from the block's corner. `to_pixel` inverts that by Newton's method,
from the guess of a `CoarseMesh`.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...lazy import lazy
from ..grid import Extent, Grid, Points, outline, reproject, spatial_reference
from ..image import Image
from ..sources import Source, read_on
from ..tiles import checkpoint
from ..window import Window
from .coarse_mesh import CoarseMesh
from .layers import nearest_known
from .mesh import Slopes, invert, refine, with_slopes

WGS84 = "EPSG:4326"
_BLOCK = 128
# Longer than any run of repeats, so that blocks agree along their seams.
_MARGIN = 8
# 127 degrees away on the plane. Beyond, a small area would seem to surround the swath.
_FAR_SIDE = 2
# Centres closer than this share of a pixel are one sample.
_SAME_PLACE = 0.01
_NOWHERE = complex(np.nan, np.nan)


class _Samples(NamedTuple):
    """(row, column): the places of pixels' centres, and which pixels repeat a neighbour."""

    places: np.ndarray
    repeats_left: np.ndarray
    repeats_above: np.ndarray


@dataclass(frozen=True)
class Swath:
    """A `Geometry` in longitude and latitude.

    Parameters
    ----------
    grid
        Counts the pixels, as `Image.grid` does.
    longitude, latitude
        Of each pixel's centre, in degrees.
    repeats
        1 where a pixel repeats the one to its left, for products whose coordinates do not show it.
    name
        The file that messages blame.
    """

    grid: Grid
    longitude: Source
    latitude: Source
    repeats: Source | None = None
    name: str = field(default="", compare=False, repr=False)

    @property
    def crs(self) -> str:
        return _wgs84()

    @property
    def window(self) -> Window:
        return self.grid.window

    @property
    def unplaced(self) -> Source:
        """A mask of the pixels that have no coordinates."""
        return _Unplaced(self)

    def to_map(self, columns: Any, rows: Any) -> Points:
        pixels = np.asarray(np.asarray(columns, float) + 1j * np.asarray(rows, float))
        known = np.isfinite(pixels)
        places = np.full(pixels.shape, np.nan, complex)
        places[known] = self._forward(pixels[known]).places
        return self._coarse.plane.unproject(places)

    def roughly_to_map(self, columns: np.ndarray, rows: np.ndarray) -> Points:
        """Like `to_map` without the relief and repeats, for points all over a large swath."""
        places = self._coarse.forward(columns + 1j * rows).places
        return self._coarse.plane.unproject(places)

    def to_pixel(self, x: Any, y: Any) -> Points:
        """Beyond the swath, columns and rows run on at their mean size."""
        coarse = self._coarse
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        known = np.isfinite(x + y)
        places = coarse.plane.project(x[known], y[known])
        found = coarse.locate(places)
        is_near = np.abs(found - coarse.clamp(found)) < _BLOCK / 4
        found[is_near] = invert(self._forward, places[is_near], guess=found[is_near])
        pixels = np.full(x.shape, _NOWHERE)
        pixels[known] = np.where(np.abs(places) < _FAR_SIDE, found, _NOWHERE)
        return pixels.real, pixels.imag

    def originals(self, window: Window) -> np.ndarray | None:
        _, repeats_left, repeats_above = self._samples(window)
        if not (repeats_left.any() or repeats_above.any()):
            return None
        # Products flag all of a run but its last pixel, so that one is the original.
        to_next = np.zeros(window.shape, np.intp)
        to_next[:-1][repeats_above[1:]] = window.width
        to_next[:, :-1][repeats_left[:, 1:]] = 1
        index = np.arange(window.size).reshape(window.shape) + to_next
        while True:  # each pixel points to the next of its run; follow that to the end
            further = index.take(index)
            if np.array_equal(further, index):
                return index
            index = further

    def cut(self, window: Window) -> Swath:
        return replace(self, grid=self.grid.cut(window))

    def shifted(self, columns: float, rows: float) -> Swath:
        """The swath with every pixel moved by this many columns and rows, as `Grid.shifted`."""
        shift = complex(columns, rows)
        return replace(
            self,
            longitude=_Shifted(self, shift, axis=0),
            latitude=_Shifted(self, shift, axis=1),
            repeats=_RepeatsLeft(self),
        )

    def covering(self, extent: Extent) -> Window:
        """The pixels that see an area, and their neighbours, which bound their footprints."""
        crs = extent.crs or WGS84
        x, y = outline(extent.left, extent.bottom, extent.right, extent.top)
        longitudes, latitudes = reproject(x, y, crs, self.crs)
        window = Window.around(*self.to_pixel(longitudes, latitudes))
        # The outline of a whole continent says little, so the swath's own nodes are tried too.
        nodes = self._coarse.pixels.ravel()
        longitudes, latitudes = self.roughly_to_map(nodes.real, nodes.imag)
        x, y = reproject(longitudes, latitudes, self.crs, crs)
        held = (x >= extent.left) & (x <= extent.right) & (y >= extent.bottom) & (y <= extent.top)
        if held.any():
            window |= Window.around(nodes.real[held], nodes.imag[held])
        overlap = window & self.window
        if not overlap:
            return overlap
        return window.grown(1) & self.window

    def coordinates(self, window: Window) -> Points:
        """The stated centres, NaN where they are fill values."""
        checkpoint()
        x = read_on(self.longitude, self.grid, window).astype(float)
        y = read_on(self.latitude, self.grid, window).astype(float)
        is_in_range = (np.abs(x) <= 360) & (np.abs(y) <= 90)
        is_fill = ~is_in_range | ((x == 0) & (y == 0))
        x[is_fill] = np.nan
        y[is_fill] = np.nan
        return x, y

    @lazy
    def _coarse(self) -> CoarseMesh:
        return CoarseMesh.of(self.grid, self.coordinates, self.name)

    def _forward(self, pixels: np.ndarray) -> Slopes:
        """The places and slopes at (point,) pixel positions, each from the mesh of its block."""
        inside = self._coarse.clamp(pixels)
        block_columns = np.minimum(inside.real, self.grid.width - 1).astype(np.intp) // _BLOCK
        block_rows = np.minimum(inside.imag, self.grid.height - 1).astype(np.intp) // _BLOCK
        blocks_per_row = self.grid.width // _BLOCK + 1
        places, across, down = np.empty((3, pixels.size), complex)
        for chosen in _equal_groups(block_rows * blocks_per_row + block_columns):
            first = chosen[0]
            window, knots = _block_mesh(self, int(block_rows[first]), int(block_columns[first]))
            in_knots = 2 * (inside[chosen] - complex(window.column, window.row))
            found = with_slopes(knots, in_knots.real, in_knots.imag)
            places[chosen], across[chosen], down[chosen] = found
        slopes = Slopes(places, 2 * across, 2 * down)  # knots lie half a pixel apart
        return self._coarse.extended(slopes, beyond=pixels - inside)

    def _samples(self, window: Window) -> _Samples:
        coarse = self._coarse
        places = coarse.plane.project(*self.coordinates(window))
        repeats_left = np.zeros(window.shape, bool)
        repeats_left[:, 1:] = np.abs(np.diff(places, axis=1)) < _SAME_PLACE * abs(coarse.per_column)
        if self.repeats:
            repeats_left[:, 1:] |= read_on(self.repeats, self.grid, window)[:, 1:] > 0
        repeats_above = np.zeros(window.shape, bool)
        repeats_above[1:] = np.abs(np.diff(places, axis=0)) < _SAME_PLACE * abs(coarse.per_row)
        return _Samples(places, repeats_left, repeats_above)


def clip_swath(image: Image, extent: Extent | None) -> Image:
    """The part of a swath image that sees `extent`, which is in degrees if it has no CRS."""
    if extent is None or not isinstance(image.swath, Swath):
        return image
    window = image.swath.covering(extent)
    if not window:
        raise InputError(
            f"EXTENT does not overlap {image.name}. Check its coordinates and CRS (longitude and "
            "latitude, if it names none), or leave it empty."
        )
    return replace(image, grid=image.grid.cut(window), swath=image.swath.cut(window))


@dataclass(frozen=True)
class _SwathSource:
    """A layer that is worked out from a swath's coordinates."""

    swath: Swath

    @property
    def grid(self) -> Grid:
        return self.swath.grid

    @property
    def files(self) -> tuple[str, ...]:
        return self.swath.longitude.files + self.swath.latitude.files


@dataclass(frozen=True)
class _Unplaced(_SwathSource):
    """1 where a pixel has no coordinates."""

    def read(self, window: Window) -> np.ndarray:
        longitudes, _ = self.swath.coordinates(window)
        return np.isnan(longitudes).astype(np.float32)


@dataclass(frozen=True)
class _RepeatsLeft(_SwathSource):
    """1 where a pixel repeats the one to its left."""

    def read(self, window: Window) -> np.ndarray:
        wider = window.grown(1)
        repeats = self.swath._samples(wider).repeats_left
        return repeats[window.within(wider)].astype(np.float32)


@dataclass(frozen=True)
class _Shifted(_SwathSource):
    """The longitudes (axis 0) or latitudes of the centres, moved by columns + i * rows."""

    shift: complex
    axis: int

    def read(self, window: Window) -> np.ndarray:
        coarse = self.swath._coarse
        _, per_column, per_row = coarse.forward(_centres(window))
        places = coarse.plane.project(*self.swath.coordinates(window))
        places += self.shift.real * per_column + self.shift.imag * per_row
        return coarse.plane.unproject(places)[self.axis]


@lru_cache(maxsize=64)
def _block_mesh(swath: Swath, row: int, column: int) -> tuple[Window, np.ndarray]:
    """A block's window, and the places of its pixels' corners, sides and centres."""
    window = Window(column * _BLOCK, row * _BLOCK, _BLOCK, _BLOCK).grown(_MARGIN) & swath.window
    places, repeats_left, repeats_above = swath._samples(window)
    missing = np.isnan(places)
    if missing.any():
        # The coarse mesh stands in, moved by its error at the nearest pixel that has coordinates.
        estimate = swath._coarse.forward(_centres(window)).places
        if not missing.all():
            estimate += (places - estimate)[nearest_known(missing)]
        places[missing] = estimate[missing]
    along_rows = refine(places, repeats_left)
    # A pixel now has knots at its centre and its right side, and the first one at its left too.
    knots_per_pixel = [3] + [2] * (window.width - 1)
    repeats_above = np.repeat(repeats_above, knots_per_pixel, axis=1)
    knots = refine(along_rows.T, repeats_above.T).T
    return window, np.ascontiguousarray(knots)


def _equal_groups(keys: np.ndarray) -> list[np.ndarray]:
    """For each distinct key, the indices that have it."""
    if not keys.size:
        return []
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order])) + 1
    return np.split(order, starts)


def _centres(window: Window) -> np.ndarray:
    """The (row, column) pixel positions of a window's centres."""
    rows, columns = np.ogrid[window.row : window.bottom, window.column : window.right]
    return columns + 0.5 + 1j * (rows + 0.5)


@lru_cache(maxsize=1)
def _wgs84() -> str:
    return spatial_reference(WGS84).ExportToWkt()
