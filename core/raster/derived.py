"""Layers that are computed from others as they are read."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..libraries import ndimage
from .grid import Geometry, Grid, is_geographic, reproject, spatial_reference, union
from .sources import Source, read_on
from .window import Window

_METRES_PER_DEGREE = 111_195.0


@dataclass(frozen=True)
class NormalisedDifference:
    """(first - second) / (first + second), on the finer of their grids."""

    first: Source
    second: Source
    grid: Grid

    @classmethod
    def of(cls, first: Source, second: Source) -> NormalisedDifference:
        return cls(first, second, union([first.grid, second.grid]))

    @property
    def files(self) -> tuple[str, ...]:
        return self.first.files + self.second.files

    def read(self, window: Window) -> np.ndarray:
        first, second = (read_on(one, self.grid, window) for one in (self.first, self.second))
        total = first + second
        # Dark water can have slightly negative reflectance, which would leave the index unbounded.
        return np.clip((first - second) / np.where(total > 0, total, np.nan), -1, 1)


@dataclass(frozen=True)
class Converted:
    """A layer in another unit: value * factor + shift."""

    source: Source
    factor: float
    shift: float

    @property
    def grid(self) -> Grid:
        return self.source.grid

    @property
    def files(self) -> tuple[str, ...]:
        return self.source.files

    def read(self, window: Window) -> np.ndarray:
        return self.source.read(window) * np.float32(self.factor) + np.float32(self.shift)


@dataclass(frozen=True)
class Buffered:
    """Masks, grown to every pixel of `grid` whose centre is within `metres` of a hidden one's.

    Parameters
    ----------
    spacing
        Metres from one row to the next, and from one column to the next.
    """

    masks: tuple[Source, ...]
    grid: Grid
    spacing: tuple[float, float]
    metres: float

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(name for mask in self.masks for name in mask.files)

    def read(self, window: Window) -> np.ndarray:
        padded = window.grown(math.ceil(self.metres / min(self.spacing)))
        hidden = np.any([read_on(mask, self.grid, padded) > 0 for mask in self.masks], axis=0)
        if hidden.any() and not hidden[window.within(padded)].all():
            hidden = ndimage.distance_transform_edt(~hidden, self.spacing) <= self.metres + 1e-6
        return hidden[window.within(padded)].astype(np.float32)


def ground_spacing(geometry: Geometry) -> tuple[float, float]:
    """Metres between rows and between columns, in the middle of a grid or swath."""
    column, row = geometry.window.width / 2, geometry.window.height / 2
    x, y = geometry.to_map(column + np.array([0, 0, 0.5]), row + np.array([0, 0.5, 0]))
    if isinstance(geometry, Grid) and not is_geographic(geometry.crs):
        unit = spatial_reference(geometry.crs).GetLinearUnits() if geometry.crs else 1.0
        east, north = (x[1:] - x[0]) * unit, (y[1:] - y[0]) * unit
    else:
        x, y = reproject(x, y, geometry.crs, "EPSG:4326")
        east = ((x[1:] - x[0] + 180) % 360 - 180) * _METRES_PER_DEGREE * np.cos(np.radians(y[0]))
        north = (y[1:] - y[0]) * _METRES_PER_DEGREE
    down, across = 2 * np.hypot(east, north)
    return float(down), float(across)
