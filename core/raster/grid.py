"""Where pixels lie on the ground."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from osgeo import gdal, osr

from ..arguments import check_fields
from ..errors import InputError
from .gdal_calls import failing_with
from .window import Window

UNPLACED = (0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
Points = tuple[np.ndarray, np.ndarray]


class Geometry(Protocol):
    """A grid or a swath. Pixel (0, 0) spans 0 to 1 in columns and rows."""

    @property
    def crs(self) -> str: ...

    @property
    def window(self) -> Window: ...

    def to_map(self, columns: Any, rows: Any) -> Points: ...

    def to_pixel(self, x: Any, y: Any) -> Points: ...

    def __hash__(self) -> int: ...

    def originals(self, window: Window) -> np.ndarray | None:
        """For each pixel, the flat index in `window` of the pixel it repeats, else its own.

        None if no pixel is a duplicate.
        """


@dataclass(frozen=True)
class Extent:
    """An area of interest. Without a CRS it is in the units of the grid that it cuts."""

    left: float
    bottom: float
    right: float
    top: float
    crs: str = ""

    def __post_init__(self) -> None:
        check_fields(self)


@dataclass(frozen=True)
class Grid:
    """A regular grid: its size, GDAL geotransform, and CRS as WKT (empty if it has none)."""

    width: int
    height: int
    transform: tuple[float, ...] = UNPLACED
    crs: str = ""

    @classmethod
    def of(cls, dataset: Any) -> Grid:
        transform = tuple(dataset.GetGeoTransform(can_return_null=True) or UNPLACED)
        crs, reference = dataset.GetProjection(), dataset.GetSpatialRef()
        if reference and not crs:  # older GDALs give none that the first version of WKT cannot hold
            crs = reference.ExportToWkt(["FORMAT=WKT2"])
        return cls(dataset.RasterXSize, dataset.RasterYSize, transform, crs)

    @property
    def window(self) -> Window:
        return Window(0, 0, self.width, self.height)

    @property
    def pixel_size(self) -> float:
        """The side of a square with a pixel's area, in map units."""
        _, a, b, _, d, e = self.transform
        return math.sqrt(abs(a * e - b * d))

    def to_map(self, columns: Any, rows: Any) -> Points:
        x0, a, b, y0, d, e = self.transform
        columns, rows = np.asarray(columns, float), np.asarray(rows, float)
        return x0 + a * columns + b * rows, y0 + d * columns + e * rows

    def to_pixel(self, x: Any, y: Any) -> Points:
        x0, a, b, y0, d, e = self.transform
        x, y = np.asarray(x, float), np.asarray(y, float)
        if is_geographic(self.crs):
            # Longitudes are taken on the grid's own side of the antimeridian.
            middle = x0 + (a * self.width + b * self.height) / 2
            x = np.where(np.abs(x - middle) > 180 + 1e-9, x - 360 * np.sign(x - middle), x)
        area = a * e - b * d
        return (e * (x - x0) - b * (y - y0)) / area, (a * (y - y0) - d * (x - x0)) / area

    def originals(self, window: Window) -> None:
        return None

    def cut(self, window: Window) -> Grid:
        """The grid of `window`, which may reach beyond this one."""
        moved = self.shifted(window.column, window.row)
        return replace(moved, width=window.width, height=window.height)

    def shifted(self, columns: float, rows: float) -> Grid:
        x, y = self.to_map(columns, rows)
        _, a, b, _, d, e = self.transform
        return replace(self, transform=(float(x), a, b, float(y), d, e))

    def coarsened(self, columns: float, rows: float) -> Grid:
        """The grid from the same corner whose pixels span this many columns and rows."""
        x0, a, b, y0, d, e = self.transform
        return Grid(
            math.ceil(self.width / columns - 1e-6),
            math.ceil(self.height / rows - 1e-6),
            (x0, a * columns, b * rows, y0, d * columns, e * rows),
            self.crs,
        )

    def with_pixel_size(self, size: float) -> Grid:
        """The grid from the same corner with square pixels of `size` map units."""
        _, a, b, _, d, e = self.transform
        return self.coarsened(size / math.hypot(a, d), size / math.hypot(b, e))

    def offset_in(self, other: Grid) -> tuple[int, int] | None:
        """This grid's corner in `other`, if their pixels coincide; otherwise None."""
        if self == other:
            return 0, 0
        if not same_crs(self.crs, other.crs):
            return None
        corners = np.array([[0, self.width, 0], [0, 0, self.height]])
        offsets = np.array(other.to_pixel(*self.to_map(*corners))) - corners
        whole = np.round(offsets[:, :1])
        if np.abs(offsets - whole).max() > 0.01:
            return None
        return int(whole[0, 0]), int(whole[1, 0])

    def window_of(self, extent: Extent) -> Window:
        """Its pixels inside `extent`, which may be none."""
        x, y = outline(extent.left, extent.bottom, extent.right, extent.top)
        if extent.crs and self.crs:
            x, y = reproject(x, y, extent.crs, self.crs)
        return Window.around(*self.to_pixel(x, y)) & self.window

    def clipped(self, extent: Extent | None, name: str) -> Grid:
        """The part of the grid inside `extent`. `name` is the image to blame if there is none."""
        if extent is None:
            return self
        window = self.window_of(extent)
        if not window:
            raise InputError(
                f"EXTENT does not overlap {name}. Check its coordinates and CRS, or leave it empty."
            )
        return self.cut(window)


def union(grids: Sequence[Grid]) -> Grid:
    """The finest of the grids (the first among equals), grown to cover them all."""
    finest, grids = grids[0], list(dict.fromkeys(grids))
    if len(grids) == 1:
        return finest
    for grid in grids[1:]:
        if size_ratio(finest, grid) < 0.95:
            finest = grid
    window = finest.window
    for grid in grids:
        window |= cover(grid, grid.window, finest) or window
    return finest.cut(window)


def locate(source: Geometry, columns: Any, rows: Any, target: Geometry) -> Points:
    """Pixel coordinates in `target` of pixel coordinates in `source`; NaN where there are none."""
    return target.to_pixel(*reproject(*source.to_map(columns, rows), source.crs, target.crs))


def cover(source: Geometry, window: Window, target: Geometry) -> Window:
    """The window of `target`, not clipped to it, that covers a window of `source`."""
    edge = outline(window.column, window.row, window.right, window.bottom)
    return Window.around(*locate(source, *edge, target))


def shared_area(grid: Grid, other: Grid) -> float:
    """The share of `grid` that lies within `other`, roughly."""
    if grid == other or bool(grid.crs) != bool(other.crs):
        return float(grid == other)
    steps = (np.arange(32) + 0.5) / 32
    columns, rows = locate(grid, steps[None] * grid.width, steps[:, None] * grid.height, other)
    inside = (columns >= 0) & (columns <= other.width) & (rows >= 0) & (rows <= other.height)
    share = float(inside.mean())
    if cover(other, other.window, grid) & grid.window:  # it may lie between those points
        return max(share, 1e-3)
    return share


def size_ratio(fine: Grid, coarse: Geometry) -> float:
    """How many fine pixels lie along the side of a coarse one, near the fine grid's middle."""
    column, row = locate(fine, [fine.width / 2], [fine.height / 2], coarse)
    if not np.isfinite(column + row).all():
        column, row = np.array([coarse.window.width / 2]), np.array([coarse.window.height / 2])
    step = np.array([[0, 0.5, 0], [0, 0, 0.5]])
    x, y = locate(coarse, column + step[0], row + step[1], fine)
    return 2 * math.sqrt(abs((x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])))


def outline(left: float, low: float, right: float, high: float) -> Points:
    """Points along a rectangle's sides, enough to follow them through a reprojection."""
    along = np.linspace(0, 1, 33)
    zeros, ones = np.zeros_like(along), np.ones_like(along)
    u, v = np.concatenate([along, along, zeros, ones]), np.concatenate([zeros, ones, along, along])
    return left + u * (right - left), low + v * (high - low)


def reproject(x: Any, y: Any, source: str, target: str) -> Points:
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    if same_crs(source, target):
        return x, y
    transformation = _transformation(source, target, threading.get_ident())
    points = np.nan_to_num(np.stack([x.ravel(), y.ravel()], axis=1), nan=np.inf, posinf=np.inf)
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        moved = np.array(transformation.TransformPoints(points.tolist()))[:, :2]
    except RuntimeError:  # with exceptions on, one point off the map fails them all
        moved = np.array([_reproject_point(transformation, *point) for point in points])
    finally:
        gdal.PopErrorHandler()
    moved[~np.isfinite(moved).all(axis=1)] = np.nan
    return moved[:, 0].reshape(x.shape), moved[:, 1].reshape(x.shape)


def spatial_reference(crs: str) -> Any:
    """An OSR object, in x, y order, from WKT or an authority code."""
    reference = osr.SpatialReference()
    with failing_with(lambda cause: InputError(f"Unknown CRS '{crs}': {cause}. Assign another.")):
        if reference.SetFromUserInput(crs):
            raise RuntimeError("it cannot be parsed")
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


@lru_cache(maxsize=256)
def same_crs(first: str, second: str) -> bool:
    if first == second or not first or not second:
        return first == second
    return bool(spatial_reference(first).IsSame(spatial_reference(second)))


@lru_cache(maxsize=64)
def is_geographic(crs: str) -> bool:
    return bool(crs and spatial_reference(crs).IsGeographic())


@lru_cache(maxsize=256)
def _transformation(source: str, target: str, thread: int) -> Any:
    """Cached per thread, since a transformation cannot be shared."""
    with failing_with(
        lambda cause: InputError(
            f"The inputs' CRSs cannot be converted into each other: {cause}. "
            "Assign each layer its right CRS."
        )
    ):
        return osr.CoordinateTransformation(spatial_reference(source), spatial_reference(target))


def _reproject_point(transformation: Any, x: float, y: float) -> tuple[float, float]:
    try:
        return transformation.TransformPoint(x, y)[:2]
    except RuntimeError:
        return math.nan, math.nan
