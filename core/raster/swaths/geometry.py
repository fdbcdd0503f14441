"""Pixels placed by coordinates of their own (Zurita-Milla 2008, 5.3.3 and 5.3.4).

A pixel reaches midway to its neighbours' centres, so footprints grow toward the swath's edge.
Pixels that repeat one instrument sample share its footprint. Coordinates are read block by
block, and only where they are asked for.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...errors import InputError
from ...lazy import lazy
from ...libraries import ndimage
from ..grid import Extent, Grid, Points, outline, reproject, spatial_reference
from ..image import Image
from ..sources import Source, read_on
from ..tiles import checkpoint
from ..window import Window
from .mesh import Plane, Slopes, area, invert, refine, steps_for, with_slopes

WGS84 = "EPSG:4326"
_BLOCK = 128
# Longer than any run of repeats, so that blocks agree along their seams.
_MARGIN = 8
_SKETCH_NODES = 17
# 127 degrees away on the plane. Beyond, a small area would seem to surround the swath.
_FAR_SIDE = 2
# Centres closer than this share of a pixel are one sample.
_SAME_PLACE = 0.01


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
        return _Layer(self, "unplaced")

    def to_map(self, columns: Any, rows: Any) -> Points:
        pixels = np.asarray(np.asarray(columns, float) + 1j * np.asarray(rows, float))
        places, known = np.full(pixels.shape, np.nan, complex), np.isfinite(pixels)
        places[known] = self._forward(pixels[known])[0]
        return self._sketch.plane.unproject(places)

    def roughly_to_map(self, columns: np.ndarray, rows: np.ndarray) -> Points:
        """Like `to_map` without the relief and repeats, for points all over a large swath."""
        return self._sketch.plane.unproject(self._sketch.forward(columns + 1j * rows)[0])

    def to_pixel(self, x: Any, y: Any) -> Points:
        """Beyond the swath, columns and rows run on at their mean size."""
        sketch = self._sketch
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        pixels, known = np.full(x.shape, complex(np.nan, np.nan)), np.isfinite(x + y)
        places = sketch.plane.project(x[known], y[known])
        found = sketch.locate(places)
        near = np.abs(found - sketch.clamp(found)) < _BLOCK / 4
        found[near] = invert(self._forward, places[near], found[near])
        pixels[known] = np.where(np.abs(places) < _FAR_SIDE, found, complex(np.nan, np.nan))
        return pixels.real, pixels.imag

    def originals(self, window: Window) -> np.ndarray | None:
        _, across, down = self._samples(window)
        if not (across.any() or down.any()):
            return None
        # Products flag all of a run but its last pixel, so that one is the original.
        index = np.arange(window.size).reshape(window.shape)
        onward = np.zeros(window.shape, np.intp)
        onward[:-1][down[1:]] = window.width
        onward[:, :-1][across[:, 1:]] = 1
        index += onward
        while not np.array_equal(further := index.take(index), index):
            index = further
        return index

    def cut(self, window: Window) -> Swath:
        return replace(self, grid=self.grid.cut(window))

    def shifted(self, columns: float, rows: float) -> Swath:
        """The swath with every pixel moved by this many columns and rows, as `Grid.shifted`."""
        names = "longitude", "latitude", "repeats"
        x, y, repeats = (_Layer(self, name, complex(columns, rows)) for name in names)
        return replace(self, longitude=x, latitude=y, repeats=repeats)

    def covering(self, extent: Extent) -> Window:
        """The pixels that see an area, and their neighbours, which bound their footprints."""
        x, y = outline(extent.left, extent.bottom, extent.right, extent.top)
        inside = Window.around(*self.to_pixel(*reproject(x, y, extent.crs or WGS84, self.crs)))
        # The outline of a whole continent says little, so the swath's own nodes are tried too.
        nodes = self._sketch.pixels.ravel()
        x, y = reproject(
            *self.roughly_to_map(nodes.real, nodes.imag), self.crs, extent.crs or WGS84
        )
        held = (x >= extent.left) & (x <= extent.right) & (y >= extent.bottom) & (y <= extent.top)
        if held.any():
            inside |= Window.around(nodes.real[held], nodes.imag[held])
        return inside & self.window and inside.grown(1) & self.window

    def coordinates(self, window: Window) -> Points:
        """The stated centres, NaN where they are fill values."""
        checkpoint()
        x, y = (read_on(source, self.grid, window) for source in (self.longitude, self.latitude))
        is_fill = ~((np.abs(x) <= 360) & (np.abs(y) <= 90)) | ((x == 0) & (y == 0))
        return np.where(is_fill, np.nan, x.astype(float)), np.where(
            is_fill, np.nan, y.astype(float)
        )

    @lazy
    def _sketch(self) -> _Sketch:
        return _Sketch.of(self)

    def _forward(self, pixels: np.ndarray) -> Slopes:
        inside = self._sketch.clamp(pixels)
        columns = np.minimum(inside.real, self.grid.width - 1).astype(np.intp) // _BLOCK
        rows = np.minimum(inside.imag, self.grid.height - 1).astype(np.intp) // _BLOCK
        per_line = self.grid.width // _BLOCK + 1
        blocks = rows * per_line + columns
        order = np.argsort(blocks, kind="stable")
        slopes = np.empty((3, pixels.size), complex)
        for chosen in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
            if chosen.size:
                window, knots = _block(self, *divmod(int(blocks[chosen[0]]), per_line))
                local = 2 * (inside[chosen] - complex(window.column, window.row))
                slopes[:, chosen] = with_slopes(knots, local.real, local.imag)
        return self._sketch.extended(slopes[0], 2 * slopes[1], 2 * slopes[2], pixels - inside)

    def _samples(self, window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Centres on the plane, and which repeat the pixel to their left, and the one above."""
        places = self._sketch.plane.project(*self.coordinates(window))
        across, down = np.zeros((2, *window.shape), bool)
        across[:, 1:] = np.abs(np.diff(places, axis=1)) < _SAME_PLACE * abs(self._sketch.per_column)
        down[1:] = np.abs(np.diff(places, axis=0)) < _SAME_PLACE * abs(self._sketch.per_row)
        if self.repeats:
            across[:, 1:] |= read_on(self.repeats, self.grid, window)[:, 1:] > 0
        return places, across, down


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


@dataclass(frozen=True, eq=False)
class _Sketch:
    """A few centres from all over a swath, and the mean steps between its pixels."""

    plane: Plane
    pixels: np.ndarray
    places: np.ndarray
    per_column: Any
    per_row: Any

    @classmethod
    def of(cls, swath: Swath) -> _Sketch:
        columns, rows = (
            np.linspace(0, size - 1, min(size, _SKETCH_NODES)).round().astype(int)
            for size in (swath.grid.width, swath.grid.height)
        )
        lines = [swath.coordinates(Window(0, int(row), swath.grid.width, 1)) for row in rows]
        x, y = np.array(lines)[:, :, 0, columns].transpose(1, 0, 2)
        pixels, known = columns + 0.5 + 1j * (rows[:, None] + 0.5), np.isfinite(x)
        u, v = pixels.real, pixels.imag
        terms = np.stack([np.ones(u.shape), u, v, u * v, u * u, v * v], axis=-1)
        if known.sum() > 3 and np.linalg.matrix_rank(terms[known][:, :3]) == 3:
            plane = Plane.around(x[known], y[known])
            places = plane.project(x, y)
            _, per_column, per_row = np.linalg.lstsq(terms[known][:, :3], places[known], None)[0]
            places[~known] = terms[~known] @ np.linalg.lstsq(terms[known], places[known], None)[0]
            if abs(area(per_column, per_row)) > 1e-18 + 0.01 * abs(per_column * per_row):
                return cls(plane, pixels, places, per_column, per_row)
        raise InputError(
            f"The longitudes and latitudes of {swath.name} do not span an area, so its pixels "
            "cannot be placed. Export at least 2 x 2 pixels, with their coordinates in degrees."
        )

    def clamp(self, pixels: np.ndarray) -> np.ndarray:
        end = self.pixels[-1, -1] + 0.5 + 0.5j
        return np.clip(pixels.real, 0, end.real) + 1j * np.clip(pixels.imag, 0, end.imag)

    def forward(self, pixels: np.ndarray) -> Slopes:
        inside = self.clamp(pixels)
        columns, width = _index(inside.real, self.pixels[0].real)
        rows, height = _index(inside.imag, self.pixels[:, 0].imag)
        places, across, down = with_slopes(self.places, columns, rows)
        return self.extended(places, across / width, down / height, pixels - inside)

    def extended(
        self, places: np.ndarray, across: np.ndarray, down: np.ndarray, beyond: np.ndarray
    ) -> Slopes:
        """Slopes at the swath's edge carried `beyond` it, and mean steps where it is folded."""
        across = np.where(beyond.real != 0, self.per_column, across)
        down = np.where(beyond.imag != 0, self.per_row, down)
        is_folded = area(across, down) / area(self.per_column, self.per_row) < 0.02
        across[is_folded], down[is_folded] = self.per_column, self.per_row
        return places + beyond.real * self.per_column + beyond.imag * self.per_row, across, down

    def locate(self, places: np.ndarray) -> np.ndarray:
        gap = places - self.places.mean()
        guess = self.pixels.mean() + steps_for(gap, self.per_column, self.per_row)
        return invert(self.forward, places, guess, tolerance=0.5)


@dataclass(frozen=True)
class _Layer:
    """A swath's "repeats" or "unplaced" pixels, or its "longitude" or "latitude" after a shift."""

    swath: Swath
    name: str
    shift: complex = 0

    @property
    def grid(self) -> Grid:
        return self.swath.grid

    @property
    def files(self) -> tuple[str, ...]:
        return self.swath.longitude.files + self.swath.latitude.files

    def read(self, window: Window) -> np.ndarray:
        if self.name == "unplaced":
            return np.isnan(self.swath.coordinates(window)[0]).astype(np.float32)
        if self.name == "repeats":
            wider = window.grown(1)
            return self.swath._samples(wider)[1][window.within(wider)].astype(np.float32)
        sketch = self.swath._sketch
        _, across, down = sketch.forward(_centres(window))
        places = sketch.plane.project(*self.swath.coordinates(window))
        places += self.shift.real * across + self.shift.imag * down
        return sketch.plane.unproject(places)[self.name == "latitude"]


@lru_cache(maxsize=64)
def _block(swath: Swath, row: int, column: int) -> tuple[Window, np.ndarray]:
    """A block's window, and the places of its pixels' corners, sides and centres."""
    window = Window(column * _BLOCK, row * _BLOCK, _BLOCK, _BLOCK).grown(_MARGIN) & swath.window
    places, across, down = swath._samples(window)
    missing = np.isnan(places)
    if missing.any():
        smooth = swath._sketch.forward(_centres(window))[0]
        if not missing.all():
            nearest = ndimage.distance_transform_edt(missing, None, False, True)
            smooth += (places - smooth)[tuple(nearest)]
        places[missing] = smooth[missing]
    down = np.repeat(down, [3] + [2] * (window.width - 1), axis=1)
    return window, np.ascontiguousarray(refine(refine(places, across).T, down.T).T)


def _centres(window: Window) -> np.ndarray:
    rows, columns = np.ogrid[window.row : window.bottom, window.column : window.right]
    return columns + 0.5 + 1j * (rows + 0.5)


def _index(positions: np.ndarray, nodes: np.ndarray) -> Points:
    """Fractional indices among rising nodes, and the nodes' spacing there."""
    before = np.searchsorted(nodes[1:-1], positions, "right")
    spacing = np.diff(nodes)[before]
    return before + (positions - nodes[before]) / spacing, spacing


@lru_cache(maxsize=1)
def _wgs84() -> str:
    return spatial_reference(WGS84).ExportToWkt()
