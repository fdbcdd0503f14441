"""Streams a cube into one netCDF-4 file that follows the CF conventions."""

from __future__ import annotations

import os
import zlib
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
from osgeo import gdal

from ... import VERSION
from ...dates import span
from ...lists import some
from ...outputs import Outputs, cannot_write, check_free_space
from ...progress import Progress
from ..cube import BOUNDS_NAME, CRS_NAME, Cube, Variable
from ..gdal_calls import (
    failing_with,
    open_array,
    read_bytes,
    small_netcdf_cache,
    without_exceptions,
)
from ..grid import spatial_reference
from ..tiles import BLOCK_SIZE, Runner
from ..window import Window
from .cf_units import cf_unit_attributes
from .raster_file import FORMAT_KEY, FORMAT_VERSION

_HEADER_BYTES = 4096
_TIME = {"standard_name": "time", "units": "days since 1970-01-01", "calendar": "standard"}


def write_netcdf(
    cube: Cube, path: str, outputs: Outputs, runner: Runner, progress: Progress
) -> None:
    check_free_space(path, 2 * cube.grid.window.size * len(cube.periods) * len(cube.variables))
    aside, guard = outputs.stage(path), partial(failing_with, partial(cannot_write, path))
    windows = runner.tiles(cube.grid.window, 3 * len(cube.variables))
    items = [(index, window) for index in range(len(cube.periods)) for window in windows]
    has_data, checksums = False, []
    _check_room(aside, path)
    held: list[Any] = []  # the file is closed when all that refer to it have gone
    try:
        with guard(), small_netcdf_cache("NETCDF:"):
            held += _create(cube, aside)
        for (index, window), layers in runner.map(
            partial(_tile, cube.variables), items, progress.part(0, 0.8)
        ):
            has_data = has_data or not all(np.isnan(one).all() for one in layers)
            checksums.append([zlib.crc32(one.tobytes()) for one in layers])
            start = [index, window.row, window.column]
            with guard():
                if any(
                    held[n].Write(one.tobytes(), start, [1, *window.shape])
                    for n, one in enumerate(layers)
                ):
                    raise RuntimeError("a block was refused")
    finally:
        with guard(), without_exceptions():
            held.clear()
    # A failure as the file closes may go unreported, and leave blocks that read as no data.
    with guard(), ExitStack() as exits:
        if not _is_closed(aside):
            raise RuntimeError("it was cut short")
        exits.callback(held.clear)
        held += (open_array(f"NETCDF:{aside}", variable.name) for variable in cube.variables)
        for done, ((index, window), expected) in enumerate(zip(items, checksums), 1):
            block = [index, window.row, window.column], [1, *window.shape]
            if [one and zlib.crc32(one.Read(*block) or b"") for one in held] != expected:
                raise RuntimeError("it was cut short")
            progress.update(0.8 + 0.2 * done / len(items))
    if not has_data:
        progress.warn(f"{path} has no clear pixel: all of it is nodata.")


def _check_room(aside: str, path: str) -> None:
    """GDAL 3.13 aborts the whole process if the disk takes not even the file's header."""
    try:
        with open(aside, "wb") as probe:
            probe.write(bytes(_HEADER_BYTES))
        os.remove(aside)
    except OSError as error:
        raise cannot_write(path, error.strerror) from error


def _is_closed(path: str) -> bool:
    """Whether it is as long as its HDF5 superblock says. HDF5 itself would answer from memory."""
    head = read_bytes(path, 0, 56)
    if len(head) < 56:
        return False
    place = {0: 40, 1: 44}.get(head[8], 28)
    return int.from_bytes(head[place : place + 8], "little") == os.path.getsize(path)


def _tile(variables: Sequence[Variable], item: tuple[int, Window]) -> list[np.ndarray]:
    return [variable.read(*item) for variable in variables]


def _create(cube: Cube, path: str) -> list[Any]:
    """The variables' arrays, and then the dataset."""
    driver = gdal.GetDriverByName("netCDF")
    dataset = driver and driver.CreateMultiDimensional(path, [], ["CONVENTIONS=CF-1.8"])
    if not dataset:
        raise RuntimeError("GDAL cannot create a netCDF file there")
    group = dataset.GetRootGroup()
    _describe(group, _global_attributes(cube))

    def add(name: str, axes: list[Any], kind: int, options: list[str]) -> Any:
        if array := group.CreateMDArray(name, axes, gdal.ExtendedDataType.Create(kind), options):
            return array
        raise RuntimeError(f"the variable {name} cannot be made")

    time = cube.times.astype(float), {**_TIME, "axis": "T", "bounds": BOUNDS_NAME}
    axes = []
    for name, (values, facts) in {"time": time, **cube.axes()}.items():
        axes.append(group.CreateDimension(name, None, None, len(values)))
        _describe(coordinate := add(name, axes[-1:], gdal.GDT_Float64, []), facts)
        coordinate.Write(values.tobytes())
    ends = [axes[0], group.CreateDimension("bnds", None, None, 2)]
    add(BOUNDS_NAME, ends, gdal.GDT_Float64, []).Write(cube.bounds.astype(float).tobytes())
    block = ",".join(str(min(side, BLOCK_SIZE)) for side in cube.grid.window.shape)
    arrays = []
    for variable in cube.variables:
        options = [f"BLOCKSIZE=1,{block}", "COMPRESS=DEFLATE", "ZLEVEL=1"]
        arrays.append(array := add(variable.name, axes, gdal.GDT_Float32, options))
        array.SetNoDataValueDouble(np.nan)
        attributes = dict(variable.attributes)
        unit = str(attributes.pop("units", ""))
        _describe(array, {**attributes, **cf_unit_attributes(unit)})
    if cube.grid.crs:
        _place(arrays, group, cube.grid.crs)
    return [*arrays, dataset]


def _place(arrays: list[Any], group: Any, crs: str) -> None:
    """Gives the arrays their grid mapping, and makes up for what GDAL leaves out of it."""
    reference = spatial_reference(crs)
    if not _is_unknown_to_cf(reference):
        for array in arrays:
            array.SetSpatialRef(reference)
    if not _attribute(arrays[0], "grid_mapping"):  # a projection that CF has no name for
        holder = group.CreateMDArray(CRS_NAME, [], gdal.ExtendedDataType.Create(gdal.GDT_Int32))
        _describe(holder, {"long_name": "CRS definition", "crs_wkt": crs, "spatial_ref": crs})
        for array in arrays:
            _describe(array, {"grid_mapping": CRS_NAME})
    elif _attribute(arrays[0], "grid_mapping") == "sinusoidal":
        holder, key = group.OpenMDArray("sinusoidal"), "longitude_of_projection_origin"
        if _attribute(holder, key) is None:
            _describe(holder, {key: _attribute(holder, "longitude_of_central_meridian") or 0.0})


def _is_unknown_to_cf(reference: Any) -> bool:
    """Setting such a CRS aborts GDAL 3.13. Versions before 3.8 cannot tell, and take no harm."""
    try:
        return hasattr(reference, "ExportToCF1") and not reference.ExportToCF1()
    except RuntimeError:
        return True


def _attribute(array: Any, key: str) -> Any:
    found = (one for one in array.GetAttributes(["SHOW_ALL=YES"]) or () if one.GetName() == key)
    return next((one.Read() for one in found), None)


def _global_attributes(cube: Cube) -> dict[str, str]:
    """The history has no time, so that the same series gives the same file."""
    names = some([variable.name for variable in cube.variables])
    return {
        "title": f"{names}, {span(cube.periods)}",
        "source": f"TempoFuse {VERSION}",
        "history": f"Exported by TempoFuse {VERSION}",
        FORMAT_KEY: str(FORMAT_VERSION),
        **{key: days for key, days in cube.provenance.items() if days},
    }


def _describe(owner: Any, facts: Mapping[str, Any]) -> None:
    for key, value in facts.items():
        is_text, types = isinstance(value, str), gdal.ExtendedDataType
        kind = types.CreateString() if is_text else types.Create(gdal.GDT_Float64)
        owner.CreateAttribute(key, [], kind).Write(value if is_text else float(value))
