"""Any series as a cube, and a cube as an xarray Dataset."""

from __future__ import annotations

import importlib.util
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from glob import escape, glob
from typing import Any

import numpy as np

from ..dates import Period
from ..errors import InputError
from ..libraries import require
from ..lists import some
from ..progress import Progress
from ..raster.blocks import forget_blocks
from ..raster.cube import BOUNDS_NAME, CRS_NAME, Cube, Variable
from ..raster.grid import union
from ..raster.image import Image
from ..raster.open_files import close_datasets
from ..raster.running.memory import physical_memory
from ..raster.window import Window
from ..raster.writing.geotiff import written_metadata
from ..raster.writing.raster_file import KIND_KEY, YEAR_KEY, Kind
from ..raster.writing.writer import check_size
from .assembling.same_date import with_common_bands
from .layer import Raster, path_of
from .series import open_as_stated
from .standard_errors import fitted_error
from .time_series import GivenSeries, TimeSeries

_CHUNK = 2048
# A cube has times, which maps then drop.
_ANY_DAY = date(2000, 1, 1)


def open_cube(
    rasters: Sequence[Raster], progress: Progress, dates: str = ""
) -> tuple[Cube, list[str]]:
    """The series as a cube, with any standard errors beside it, and the files that it reads."""
    series = TimeSeries.open(GivenSeries(rasters, dates), "INPUT", progress)
    images = with_common_bands(series.images, "INPUT", progress)
    for image in images:
        if image.swath or bool(image.grid.crs) != bool(images[0].grid.crs):
            raise InputError(
                f"{image.name} is a swath, or has no CRS. Give images on a map's grid."
            )
    grid = union([image.grid for image in images])
    check_size(grid, images[0].name)
    errors = [
        fitted_error(error, image) if error else None for error, image in zip(series.errors, images)
    ]
    return Cube.of(images, errors, grid), series.files


def own_maps(rasters: Sequence[Raster]) -> list[str]:
    """The files, if all are TempoFuse's maps of seasons, or one of classes; else none."""
    paths = []
    for path in map(path_of, rasters):
        paths += sorted(glob(os.path.join(escape(path), "*.tif"))) or [path]
    wanted = {Kind.SEASONS.value}
    if len(paths) == 1:
        wanted.add(Kind.CLASSES.value)
    are_maps = all(written_metadata(path).get(KIND_KEY) in wanted for path in paths)
    return paths if are_maps else []


def maps_as_dataset(paths: Sequence[str], is_lazy: bool) -> Any:
    """Rasters of seasons along year, y and x; or one class map along y and x."""
    try:
        images = sorted((open_as_stated(path) for path in paths), key=_year_of)
        years = [_year_of(image) for image in images]
        if len(set(years)) < len(years) or len({len(image.bands) for image in images}) > 1:
            raise InputError(
                f"{some(paths)} are not the years of one run of Phenology. Open them one by one."
            )
        dated = [replace(image, period=Period.starting(_ANY_DAY)) for image in images]
        cube = Cube.of(dated, [None] * len(dated), union([image.grid for image in images]))
        dataset = as_dataset(cube, is_lazy)
    finally:
        close_datasets()
    if images[0].metadata[KIND_KEY] == Kind.CLASSES.value:
        return dataset.isel(time=0, drop=True)
    return dataset.drop_vars("time").rename_dims(time="year").assign_coords(year=years)


def _year_of(image: Image) -> int:
    """Rasters of seasons that do not state their year are of the one in their period's middle."""
    if YEAR_KEY in image.metadata:
        return int(image.metadata[YEAR_KEY])
    return image.period.middle.year if image.period else 0


def as_dataset(cube: Cube, is_lazy: bool) -> Any:
    """The cube as an xarray Dataset, which can be lazy only if Dask is installed."""
    xarray = require("xarray")
    if is_lazy and importlib.util.find_spec("dask"):
        arrays = _dask_arrays(cube)
    else:
        arrays = _numpy_arrays(cube)
    variables = {}
    for variable, values in zip(cube.variables, arrays):
        encoding = {"grid_mapping": CRS_NAME} if cube.grid.crs else {}
        variables[variable.name] = xarray.Variable(
            ("time", "y", "x"), values, variable.attributes, encoding
        )
    return xarray.Dataset(variables, _coordinates(cube), cube.provenance)


def _dask_arrays(cube: Cube) -> list[Any]:
    from_array = require("dask.array").from_array
    chunks = 1, _CHUNK, _CHUNK
    empty = np.empty((0, 0, 0), np.float32)
    return [
        from_array(_Sliceable(variable, cube.shape), chunks, name=False, fancy=False, meta=empty)
        for variable in cube.variables
    ]


def _numpy_arrays(cube: Cube) -> list[np.ndarray]:
    """The size is checked first: Linux grants more than it has, and then kills the process."""
    needed = len(cube.variables) * math.prod(cube.shape) * _Sliceable.dtype.itemsize
    too_large = InputError(
        f"The Dataset needs {needed / 1e9:,.1f} GB of memory, more than this computer can give. "
        "Ask for fewer dates or a smaller area. Or keep the rasters in files, as change_fusion "
        "and phenology with an output do, and open those with to_xarray(lazy=True), which needs "
        "Dask."
    )
    if needed > physical_memory():
        raise too_large
    try:
        return [_Sliceable(variable, cube.shape)[:, :, :] for variable in cube.variables]
    except MemoryError as error:
        raise too_large from error


def _coordinates(cube: Cube) -> dict[str, Any]:
    """Each as xarray takes it: (dimensions, values, attributes, encoding), or the first few."""
    times = cube.times.astype("datetime64[ns]")
    coordinates: dict[str, Any] = {"time": ("time", times)}
    for axis, (values, attributes) in cube.axes().items():
        coordinates[axis] = axis, values, attributes
    if any(period.days > 1 for period in cube.periods):
        encoding = {"units": "days since 1970-01-01"}
        coordinates["time"] = "time", times, {"bounds": BOUNDS_NAME}, encoding
        coordinates[BOUNDS_NAME] = ("time", "bnds"), cube.bounds.astype("datetime64[ns]")
    if crs := cube.grid.crs:
        transform = " ".join(map(str, cube.grid.transform))
        coordinates[CRS_NAME] = (
            (),
            0,
            {"crs_wkt": crs, "spatial_ref": crs, "GeoTransform": transform},
        )
    return coordinates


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
