"""Any series as a cube, and a cube as an xarray Dataset."""

from __future__ import annotations

import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..libraries import require
from ..progress import Progress
from ..raster.blocks import forget_blocks
from ..raster.cube import BOUNDS_NAME, CRS_NAME, Cube, Variable
from ..raster.grid import union
from ..raster.open_files import close_datasets
from ..raster.window import Window
from ..raster.writing.writer import check_size
from .layer import Raster
from .same_date import with_common_bands
from .series import read_series, with_dates
from .standard_errors import errors_beside

_CHUNK = 2048


def open_cube(
    rasters: Sequence[Raster], progress: Progress, dates: str = ""
) -> tuple[Cube, list[str]]:
    """With the standard errors that lie beside the images; and the files behind it."""
    given = read_series(rasters, "INPUT", progress, dates)
    if not given.images:
        raise InputError("INPUT is empty. Give it a raster.")
    images = with_common_bands(with_dates(given.images, "INPUT"), "INPUT", progress)
    for image in images:
        if image.swath or bool(image.grid.crs) != bool(images[0].grid.crs):
            raise InputError(
                f"{image.name} is a swath, or has no CRS. Give images on a map's grid."
            )
    errors, grid = errors_beside(images, given.left_out, progress), union([i.grid for i in images])
    check_size(grid, images[0].name)
    files = [name for one in (*images, *errors) if one for name in one.files]
    return Cube.of(images, errors, grid), [*files, *given.files]


def as_dataset(cube: Cube, is_lazy: bool) -> Any:
    """It is lazy only if Dask is there."""
    xarray, shape = require("xarray"), (len(cube.periods), *cube.grid.window.shape)
    coordinates: dict[str, Any] = {
        "time": ("time", cube.times.astype("datetime64[ns]")),
        **{axis: (axis, *own) for axis, own in cube.axes().items()},
    }
    if any(period.days > 1 for period in cube.periods):
        counted = {"units": "days since 1970-01-01"}
        coordinates["time"] += {"bounds": BOUNDS_NAME}, counted
        coordinates[BOUNDS_NAME] = ("time", "bnds"), cube.bounds.astype("datetime64[ns]")
    if crs := cube.grid.crs:
        transform = " ".join(map(str, cube.grid.transform))
        coordinates[CRS_NAME] = (
            (),
            0,
            {"crs_wkt": crs, "spatial_ref": crs, "GeoTransform": transform},
        )
    variables = {}
    for variable in cube.variables:
        source = _Sliceable(variable, shape)
        if is_lazy and importlib.util.find_spec("dask"):
            chunks, empty = (1, _CHUNK, _CHUNK), np.empty((0, 0, 0), np.float32)
            values = require("dask.array").from_array(
                source, chunks, False, fancy=False, meta=empty
            )
        else:
            values = source[:, :, :]
        encoding = {"grid_mapping": CRS_NAME} if crs else {}
        variables[variable.name] = xarray.Variable(
            ("time", "y", "x"), values, variable.attributes, encoding
        )
    return xarray.Dataset(variables, coordinates)


@dataclass(frozen=True, eq=False)
class _Sliceable:
    variable: Variable
    shape: tuple[int, int, int]
    dtype = np.dtype(np.float32)
    ndim = 3

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        """Dask may pass on whole numbers and steps."""
        index += (slice(None),) * (3 - len(index))
        wanted = [np.arange(size)[one] for one, size in zip(index, self.shape)]
        times, rows, columns = map(np.atleast_1d, wanted)
        values = np.empty((len(times), len(rows), len(columns)), np.float32)
        if values.size:
            window = Window.around([columns.min(), columns.max() + 1], [rows.min(), rows.max() + 1])
            for layer, time in zip(values, times):
                whole = self.variable.read(time, window)
                layer[:] = whole[np.ix_(rows - window.row, columns - window.column)]
            close_datasets()
            forget_blocks()
        return values.reshape([len(one) for one in wanted if one.ndim])
