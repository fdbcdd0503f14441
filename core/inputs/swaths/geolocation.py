"""Finds the longitude and latitude of each pixel of a plain raster that is a swath.

They are stored with it by TempoFuse, or are two of its bands, or are arrays that GDAL's
GEOLOCATION metadata names. Such arrays, (rows, columns), may be coarser than the raster. Their
entry (i, j) lies at

    column = PIXEL_OFFSET + j * PIXEL_STEP + shift
    row = LINE_OFFSET + i * LINE_STEP + shift

where GEOREFERENCING_CONVENTION sets the shift: half a step for PIXEL_CENTER, 0 for
TOP_LEFT_CORNER, and otherwise half a pixel. Pixels in between are interpolated bilinearly.
"""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...raster.gdal_calls import open_raster
from ...raster.grid import UNPLACED, Grid, is_geographic, reproject
from ...raster.image import Image
from ...raster.sources import FileBand, Source
from ...raster.swaths.geometry import WGS84, Swath
from ...raster.swaths.layers import TiePoints
from ...raster.swaths.store import with_stored_layers
from ...raster.window import Window

_BAND_NAMES = ("longitude", "lon", "latitude", "lat")


def with_geolocation(image: Image, dataset: Any, path: str) -> Image:
    """The image with the swath that TempoFuse, GDAL's GEOLOCATION or two of its bands give it."""
    image = with_stored_layers(image, dataset, path)
    if image.swath or image.grid.transform != UNPLACED:
        return image
    keys = [band.key for band in image.bands]
    coordinate_bands = [keys.index(name) for name in _BAND_NAMES if name in keys]
    other_bands = [index for index in range(len(keys)) if index not in coordinate_bands]
    if geolocation := dataset.GetMetadata("GEOLOCATION"):
        longitude, latitude = _arrays(geolocation, image.grid, path)
    elif len(coordinate_bands) == 2 and other_bands:
        coordinates = image.with_file_bands(_precise).select(coordinate_bands)
        longitude, latitude = coordinates.patches[0].sources
        image = image.select(other_bands)
    elif dataset.GetGCPCount() or dataset.GetMetadata("RPC"):
        raise InputError(
            f"{path} is placed only by control points. Put it on a grid first, with "
            "Raster > Projections > Warp."
        )
    else:
        return image
    swath = Swath(image.grid, longitude, latitude, name=path)
    patches = tuple(replace(patch, masks=(*patch.masks, swath.unplaced)) for patch in image.patches)
    return replace(image, swath=swath, patches=patches)


@dataclass(frozen=True)
class _Degrees:
    """The longitudes (axis 0) or latitudes of projected coordinates."""

    x: Source
    y: Source
    crs: str
    axis: int

    @property
    def grid(self) -> Grid:
        return self.x.grid

    @property
    def files(self) -> tuple[str, ...]:
        return self.x.files + self.y.files

    def read(self, window: Window) -> np.ndarray:
        return reproject(self.x.read(window), self.y.read(window), self.crs, WGS84)[self.axis]


def _precise(band: FileBand) -> FileBand:
    return replace(band, dtype="float64")


def _arrays(items: dict[str, str], grid: Grid, path: str) -> tuple[Source, Source]:
    """The longitudes and latitudes that the GEOLOCATION metadata `items` describes."""
    crs = items.get("SRS", "")
    is_projected = bool(crs) and not is_geographic(crs)
    try:
        x = _array(items, "X", grid, path, is_cyclic=not is_projected)
        y = _array(items, "Y", grid, path, is_cyclic=False)
    except (KeyError, ValueError) as error:
        raise InputError(
            f"The GEOLOCATION metadata of {path} cannot be used ({error}). Repair it, or put the "
            "raster on a grid with Raster > Projections > Warp."
        ) from error
    if items.get("SWAP_XY", "").upper() in ("YES", "TRUE", "ON", "1"):
        x, y = y, x
    if is_projected:
        return _Degrees(x, y, crs, axis=0), _Degrees(x, y, crs, axis=1)
    return x, y


def _array(items: dict[str, str], axis: str, grid: Grid, path: str, is_cyclic: bool) -> Source:
    """The "X" or "Y" array, interpolated to the pixels of `grid`."""
    name = items[f"{axis}_DATASET"]
    number = int(items.get(f"{axis}_BAND", 1))
    beside = os.path.join(os.path.dirname(path), name)
    if os.path.isfile(beside):
        name = beside
    dataset = open_raster(name)
    if not 1 <= number <= dataset.RasterCount:
        raise ValueError(f"{name} has no band {number}")
    size = Grid(dataset.RasterXSize, dataset.RasterYSize)
    band = _precise(FileBand.of(dataset, name, number))
    offset, step = _offset_and_step(items)
    across, down = step
    if not ((size.width + 1) * across > grid.width and (size.height + 1) * down > grid.height):
        raise ValueError(f"the {size.width} x {size.height} values of {name} do not cover it")
    is_per_pixel = offset == (0.5, 0.5) and step == (1, 1) and size.window == grid.window
    if is_per_pixel:
        return band.placed(grid)
    return TiePoints(band.placed(size), grid, offset, step, is_cyclic, dtype="float64")


def _offset_and_step(items: dict[str, str]) -> tuple[tuple[float, float], tuple[float, float]]:
    """The column and row of an array's first entry, and the columns and rows between entries."""
    column = float(items.get("PIXEL_OFFSET", 0))
    row = float(items.get("LINE_OFFSET", 0))
    across = float(items.get("PIXEL_STEP", 1))
    down = float(items.get("LINE_STEP", 1))
    convention = items.get("GEOREFERENCING_CONVENTION", "").upper()
    if convention == "PIXEL_CENTER":
        column += across / 2
        row += down / 2
    elif convention != "TOP_LEFT_CORNER":  # products give centres, whether or not they say so
        column += 0.5
        row += 0.5
    return (column, row), (across, down)
