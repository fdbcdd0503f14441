"""Layers that products give in short form: tie points, tables per detector, repeated samples."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field

import numpy as np

from ...libraries import ndimage
from ...methods.numerics.bilinear import Bracket, bracket
from ..grid import Grid, locate
from ..image import Image
from ..sources import Source, read_on
from ..window import Window

#: The names of `Image.extras`, in degrees.
ANGLES = ("sun_zenith", "sun_azimuth", "view_zenith", "view_azimuth")
FLAGS = "flags"
DETECTOR = "detector_index"
#: Followed by the sensor's band number: the solar flux that each pixel's detector sees.
PIXEL_FLUX = "solar_flux_"
#: The keys of `Band.metadata`: mean solar flux, the product type, and the sensor's band number.
FLUX_KEY = "TEMPOFUSE_SOLAR_FLUX"
PRODUCT_KEY = "TEMPOFUSE_PRODUCT_TYPE"
NUMBER_KEY = "TEMPOFUSE_SENSOR_BAND"

_ANGLE_NODES = 17
_STRIP_ROWS = 256


@dataclass(frozen=True)
class ArraySource:
    """A small array in memory, as a source. Its digest stands for it in reprs and comparisons."""

    grid: Grid
    digest: str
    values: np.ndarray = field(repr=False, compare=False)
    files: tuple[str, ...] = field(default=(), repr=False)

    @classmethod
    def of(cls, values: np.ndarray, files: tuple[str, ...] = ()) -> ArraySource:
        values = np.atleast_2d(np.asarray(values, float))
        digest = hashlib.sha256(values.tobytes()).hexdigest()
        height, width = values.shape
        return cls(Grid(width, height), digest, values, files)

    def read(self, window: Window) -> np.ndarray:
        return self.values[window.within(self.grid.window)].copy()


@dataclass(frozen=True)
class TiePoints:
    """Values at every few pixels of `grid`, interpolated bilinearly in between.

    Parameters
    ----------
    table
        The (row, column) values. Along each axis, point k lies at offset + k * step.
    offset, step
        The column and row of the first point (0.5 is a pixel's centre), and those between points.
    is_cyclic
        For longitudes and azimuths, which are interpolated the short way round.
    """

    table: Source
    grid: Grid
    offset: tuple[float, float]
    step: tuple[float, float]
    is_cyclic: bool = False
    dtype: str = "float32"

    @property
    def files(self) -> tuple[str, ...]:
        return self.table.files

    def read(self, window: Window) -> np.ndarray:
        size = self.table.grid
        columns = (np.arange(window.column, window.right) + 0.5 - self.offset[0]) / self.step[0]
        rows = (np.arange(window.row, window.bottom) + 0.5 - self.offset[1]) / self.step[1]
        across = bracket(columns, size.width)
        down = bracket(rows, size.height)
        left, top = across.before, down.before
        needed = Window.around([left[0], left[-1] + 2], [top[0], top[-1] + 2]) & size.window
        points = self.table.read(needed).astype(float)
        tie_rows = self._between(points.T, Bracket(left - needed.column, across.share)).T
        values = self._between(tie_rows, Bracket(top - needed.row, down.share))
        return values.astype(self.dtype)

    def _between(self, lines: np.ndarray, at: Bracket) -> np.ndarray:
        """Linear interpolation along the first axis.

        Unlike `on_lattice`, it can wrap, and a missing neighbour does not spoil a tie point.
        """
        change = np.diff(lines, axis=0, append=lines[-1:])
        if self.is_cyclic:
            change -= 360 * np.round(change / 360)
        share = at.share[:, None]
        return lines[at.before] + np.where(share == 0, 0, change[at.before] * share)


@dataclass(frozen=True)
class Lookup:
    """For each pixel, the entry of a one-row table that `index` names; NaN if there is none."""

    index: Source
    table: ArraySource

    @property
    def grid(self) -> Grid:
        return self.index.grid

    @property
    def files(self) -> tuple[str, ...]:
        return self.index.files + self.table.files

    def read(self, window: Window) -> np.ndarray:
        return look_up(self.table.values[0], self.index.read(window))


@dataclass(frozen=True)
class Repeats:
    """1 where a pixel has the `key` of the one to its left, and either is flagged by `bit`.

    The flag alone would mislead in a product that was thinned out.
    """

    key: Source
    flags: Source | None
    bit: int

    @property
    def grid(self) -> Grid:
        return self.key.grid

    @property
    def files(self) -> tuple[str, ...]:
        return self.key.files + (self.flags.files if self.flags else ())

    def read(self, window: Window) -> np.ndarray:
        wider = Window(window.column - 1, window.row, window.width + 1, window.height)
        key = read_on(self.key, self.grid, wider)
        repeats = key[:, 1:] == key[:, :-1]
        if self.flags:
            flagged = has_bit(read_on(self.flags, self.grid, wider), self.bit)
            repeats &= flagged[:, 1:] | flagged[:, :-1]
        return repeats.astype(np.float32)


@dataclass(frozen=True)
class Flagged:
    """A mask of the pixels whose flags have `bit` set or, if `is_inverse`, have not."""

    flags: Source
    bit: int
    is_cloud: bool = False
    is_inverse: bool = field(default=False, repr=False)

    @property
    def grid(self) -> Grid:
        return self.flags.grid

    @property
    def files(self) -> tuple[str, ...]:
        return self.flags.files

    def read(self, window: Window) -> np.ndarray:
        is_set = has_bit(self.flags.read(window), self.bit)
        hidden = ~is_set if self.is_inverse else is_set
        return hidden.astype(np.float32)


def has_bit(flags: np.ndarray, bit: int) -> np.ndarray:
    return (np.nan_to_num(flags).astype(np.int64) & bit) != 0


def look_up(table: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Float32 entries along a table's last axis; NaN where the index names none."""
    is_listed = (index >= 0) & (index < table.shape[-1])
    safe_index = np.where(is_listed, index, 0).astype(np.intp)
    values = table.astype(np.float32)[..., safe_index]
    values[..., ~is_listed] = np.nan
    return values


def nearest_known(missing: np.ndarray) -> tuple[np.ndarray, ...]:
    """An index that gives each cell the value of the nearest one that is not missing."""
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return tuple(nearest)


def angles_over(image: Image, grid: Grid) -> dict[str, Source]:
    """An image's sun and view angles as a few tie points on another grid.

    Points beyond the image take the angles at its edge.
    """
    names = [name for name in ANGLES if name in image.extras]
    if not names:
        return {}
    step = grid.width / (_ANGLE_NODES - 1), grid.height / (_ANGLE_NODES - 1)
    node_rows, node_columns = np.indices((_ANGLE_NODES, _ANGLE_NODES))
    columns, rows = locate(grid, node_columns * step[0], node_rows * step[1], image.geometry)
    columns = np.clip(np.nan_to_num(columns), 0, image.grid.width - 1).astype(np.intp)
    rows = np.clip(np.nan_to_num(rows), 0, image.grid.height - 1).astype(np.intp)
    angles: dict[str, Source] = {}
    for name in names:
        values = _at_pixels(image.extras[name], image.grid, columns, rows)
        missing = np.isnan(values)
        if missing.all():
            continue
        table = ArraySource.of(values[nearest_known(missing)].round(4))
        is_cyclic = name.endswith("azimuth")
        angles[name] = TiePoints(table, grid, offset=(0, 0), step=step, is_cyclic=is_cyclic)
    return angles


def _at_pixels(source: Source, grid: Grid, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A source's values at scattered pixels of `grid`, read in strips to bound the memory."""
    values = np.empty(columns.shape)
    around = Window.around([columns.min(), columns.max() + 1], [rows.min(), rows.max() + 1])
    for strip in around.tiles(around.width, _STRIP_ROWS):
        here = (rows >= strip.row) & (rows < strip.bottom)
        if here.any():
            layer = read_on(source, grid, strip)
            values[here] = layer[rows[here] - strip.row, columns[here] - strip.column]
    return values
