"""An area's part of a fetched raster, as a plain GeoTIFF of its stored values."""

from __future__ import annotations

import math
import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from osgeo import gdal

from ....errors import InputError
from ....outputs import cannot_write
from ....raster.derived import ground_spacing
from ....raster.gdal_calls import configured, failing_with
from ....raster.grid import UNPLACED, Extent, Grid
from ....raster.tiles import BLOCK_SIZE, checkpoint
from ....raster.window import Window
from ..addresses import shown
from .file import RemoteFile

_CREATION_OPTIONS = ["TILED=YES", "INTERLEAVE=BAND", "PHOTOMETRIC=MINISBLACK", "BIGTIFF=IF_SAFER"]


@contextmanager
def decoding(file: RemoteFile, path: str) -> Iterator[None]:
    """Turns GDAL's errors about `path`, a local copy of `file`, into errors about `file`.

    The calls inside must keep no dataset open when they return.
    """
    with failing_with(lambda cause: file.damaged(cause.replace(path, "it"))):
        try:
            yield
        except Exception as error:
            # Their frames would keep datasets open, and Windows removes no open file.
            traceback.clear_frames(error.__traceback__)
            raise


def open_as(driver: str, path: str) -> Any:
    """Open with one driver alone: a stranger's file might be a VRT that names files of ours."""
    no_sidecars = [os.path.basename(path)]
    dataset = gdal.OpenEx(path, gdal.OF_RASTER, allowed_drivers=[driver], sibling_files=no_sidecars)
    if dataset is None:
        raise RuntimeError("GDAL cannot open it")
    return dataset


def window_around(grid: Grid, extent: Extent, metres: float, url: str) -> Window:
    """The pixels within `metres` of `extent`; none, if it has none inside."""
    if grid.transform == UNPLACED or not grid.crs or not grid.pixel_size > 0:
        raise InputError(f"{shown(url)} does not lie on a map grid")
    inside = grid.window_of(extent)
    if not inside:
        return inside
    margin = 2  # so that no pixel of a finer band has its centre outside
    if metres:
        margin += math.ceil(metres / min(ground_spacing(grid)))
    return inside.grown(margin) & grid.window


def write_part(dataset: Any, window: Window, grid: Grid, path: str) -> None:
    """Write a window of `dataset` to `path`, placed on `grid`.

    Metadata stays behind: it could name dates, or our files.
    """
    bands = [dataset.GetRasterBand(index + 1) for index in range(dataset.RasterCount)]
    with _writing(path):
        copy = gdal.GetDriverByName("GTiff").Create(
            path, window.width, window.height, len(bands), bands[0].DataType, _CREATION_OPTIONS
        )
        if copy is None:
            raise RuntimeError("the file cannot be created")
        copy.SetGeoTransform(grid.transform)
        copy.SetProjection(grid.crs)
    for number, band in enumerate(bands, 1):
        target = copy.GetRasterBand(number)
        target.SetScale(band.GetScale() or 1)
        target.SetOffset(band.GetOffset() or 0)
        if band.GetNoDataValue() is not None:
            target.SetNoDataValue(band.GetNoDataValue())
        _copy(band, window, target, path)


def add_mask(dataset: Any, window: Window, path: str) -> None:
    """Hide the pixels of the part at `path` that are 0 in this window."""
    with _writing(path), configured({"GDAL_TIFF_INTERNAL_MASK": "YES"}):
        part = gdal.Open(path, gdal.GA_Update)
        if part is None:
            raise RuntimeError("the file cannot be opened")
        part.CreateMaskBand(gdal.GMF_PER_DATASET)
    _copy(dataset.GetRasterBand(1), window, part.GetRasterBand(1).GetMaskBand(), path)


def _copy(band: Any, window: Window, target: Any, path: str) -> None:
    for strip in window.tiles(window.width, BLOCK_SIZE):
        checkpoint()
        values = band.ReadAsArray(strip.column, strip.row, strip.width, strip.height)
        if values is None:
            raise RuntimeError("a block cannot be decoded")
        with _writing(path):
            target.WriteArray(values, xoff=0, yoff=strip.row - window.row)
            target.FlushCache()


def _writing(path: str) -> Any:
    return failing_with(partial(cannot_write, path))
