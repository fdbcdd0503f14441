"""xarray objects as odc-stac, stackstac and rioxarray make them, written as a raster per time.

From there they take the same path as any file, so masks, sensors and units are found alike.
"""

from __future__ import annotations

import os
import re
from datetime import date
from functools import partial
from typing import Any

import numpy as np
from osgeo import gdal

from ...dates import Period, dates_in_text, periods_in_name
from ...errors import InputError
from ...lists import numbered
from ...outputs import cannot_write, check_free_space
from ...progress import Progress
from ...raster.bands import Band
from ...raster.gdal_calls import failing_with
from ...raster.grid import Grid
from ...raster.tiles import BLOCK_SIZE
from ...raster.window import Window
from ...raster.writing.geotiff import GeoTiff
from ...raster.writing.raster_file import (
    COARSE_DATES_KEY,
    FINE_DATES_KEY,
    FIRST_DAY_KEY,
    LAST_DAY_KEY,
    RasterFile,
)
from ..identifying.dating import within_bounds
from ..sensors.sentinel2_offset import is_evidence
from ..sensors.table import words
from ..standard_errors import error_path
from .xarray_grid import grid_of, map_axes

_STRIP_VALUES = 2**25
_FLAGS = ("flag_meanings", "flag_masks", "flag_values")
_CODING = ("_FillValue", "nodata", "scale_factor", "add_offset")
_PROVENANCE = (FINE_DATES_KEY, COARSE_DATES_KEY)
Bands = list[tuple[str, Any]]


def is_xarray(value: object) -> bool:
    return any(
        kind.__module__.startswith("xarray.") and kind.__name__ in ("Dataset", "DataArray")
        for kind in type(value).__mro__
    )


def write_slices(data: Any, name: str, folder: str, progress: Progress) -> list[str]:
    """The rasters in the order of its times. Lazy values are computed a strip at a time."""
    x, y = map_axes(data, name)
    grid = grid_of(data, x, y, name, progress)
    time = _time_axis(data)
    if data[y].values[0] < data[y].values[-1]:
        data = data.isel({y: slice(None, None, -1)})
    if data[x].values[0] > data[x].values[-1]:
        data = data.isel({x: slice(None, None, -1)})
    if time and not data.sizes[time]:
        raise InputError(f"{name} has no dates: its axis '{time}' is empty. Select some.")
    check_free_space(folder, data.nbytes)
    paths = []
    taken: set[str] = set()
    for index in range(data.sizes[time] if time else 1):
        part = data.isel({time: index}) if time else data
        period = _period(part, time, name)
        stem = numbered(f"{name}_{period.first}" if period else name, taken)
        paths.append(os.path.join(folder, f"{stem}.vrt"))
        bands, errors = _without_errors(_bands(part, x, y, name))
        metadata = _metadata(part, period)
        _write(paths[-1], bands, grid, metadata, progress)
        if errors:
            os.makedirs(os.path.dirname(error_path(paths[-1])), exist_ok=True)
            _write(error_path(paths[-1]), errors, grid, metadata, progress)
    return paths


def _without_errors(bands: Bands) -> tuple[Bands, Bands]:
    """The bands, and their standard errors under the same names."""
    by_name = dict(bands)
    errors = [
        (name, by_name[f"{name}_standard_error"])
        for name in by_name
        if f"{name}_standard_error" in by_name
    ]
    others = [(name, layer) for name, layer in bands if not name.endswith("_standard_error")]
    return (others, errors) if errors else (bands, [])


def _metadata(part: Any, period: Period | None) -> dict[str, str]:
    """The date, and what is said of who made the values. stackstac says it in coordinates."""
    said = {key: one.values for key, one in part.coords.items() if not one.ndim}
    for holder in (*getattr(part, "data_vars", {}).values(), part):
        said.update(holder.attrs)
    # GDAL would take a colon for the end of the key.
    facts = {words(str(key)): str(value) for key, value in said.items() if is_evidence(str(key))}
    facts.update({key: part.attrs[key] for key in _PROVENANCE if key in part.attrs})
    if period:
        facts.update({FIRST_DAY_KEY: str(period.first), LAST_DAY_KEY: str(period.last)})
    return facts


def _time_axis(data: Any) -> str:
    def holds_times(axis: str) -> bool:
        values = data[axis].values
        return values.dtype.kind == "M" or bool(values.size and hasattr(values[0], "year"))

    return next((axis for axis in data.dims if axis == "time" or holds_times(axis)), "")


def _period(part: Any, time: str, name: str) -> Period | None:
    """One step's period, by its time and bounds; with no time, by what rioxarray kept."""
    scalars = {key: one for key, one in part.coords.items() if not one.ndim}
    times = (key for key, one in scalars.items() if one.dtype.kind == "M")
    key = time
    if not key:
        key = "time" if "time" in scalars else next(times, "")
    if not key:
        stated = _between([part.attrs.get(key) for key in (FIRST_DAY_KEY, LAST_DAY_KEY)])
        named = periods_in_name(os.path.basename(str(part.encoding.get("source", ""))))
        if not stated and len(named) == 1:
            return named[0]
        return stated
    day = _day_of(scalars[key].values) if key in scalars else None
    if not day:
        raise InputError(
            f"{name} has a step along '{key}' with no date. Give that axis dates, as with "
            f".assign_coords({key}=pandas.to_datetime([...]))."
        )
    bounds = scalars[key].attrs.get("bounds", "time_bnds")
    if bounds in getattr(part, "variables", ()) and part[bounds].size:
        ends = part[bounds].values.reshape(2, -1)[:, 0] if part[bounds].shape[0] == 2 else ()
        return within_bounds(day, [_day_of(end) for end in ends])
    span = _between([scalars[k].values for k in ("start_datetime", "end_datetime") if k in scalars])
    is_composite = span and span.days > 2 and span.distance(day) == 0
    return span if is_composite else Period.starting(day)


def _day_of(time: Any) -> date | None:
    days = dates_in_text(str(time)[:10])
    return days[0] if days else None


def _between(ends: list[Any]) -> Period | None:
    days: list[date] = [day for end in ends for day in dates_in_text(str(end)[:10])]
    return Period(*sorted(days)) if len(days) == 2 else None


def _bands(part: Any, x: str, y: str, name: str) -> Bands:
    """Each band's name, and its (row, column) values with the facts of that band alone."""
    is_dataset = hasattr(part, "data_vars")
    variables = [part]
    if is_dataset:
        on_map = [one for one in part.data_vars.values() if x in one.dims and y in one.dims]
        variables = [one for one in on_map if one.dtype.kind not in "MO"]  # no times or objects
    # `to_dataset` leaves an array's facts with the whole.
    shared = {key: part.attrs[key] for key in _CODING if key in part.attrs}
    bands: Bands = []
    for variable in variables:
        others = [axis for axis in variable.dims if axis not in (x, y)]
        variable = variable.squeeze([one for one in others[1:] if variable.sizes[one] == 1])
        if variable.ndim > 3 or variable.dtype.kind not in "buif":
            raise InputError(
                f"{name} has {variable.dtype} values along {', '.join(map(str, variable.dims))}. "
                "Give real numbers along time, y and x, and at most one axis of bands."
            )
        count = variable.sizes[others[0]] if others else 1
        for index in range(count):
            layer = variable.isel({others[0]: index}) if others else variable
            layer = layer.transpose(y, x)
            facts = {
                key: _of_band(one, index, count, layer.coords.get("band"))
                for key, one in {**shared, **variable.attrs}.items()
                if key not in _FLAGS
            }
            layer = layer.assign_attrs(facts)
            band_name = _band_name(layer, others, is_variable=is_dataset and count == 1)
            bands.append((band_name, layer))
    if not bands:
        raise InputError(f"{name} has no band along {y} and {x}. Select some.")
    return bands


def _of_band(fact: Any, index: int, count: int, label: Any) -> Any:
    """One band's item of an attribute. rioxarray lists all the file's, even after a selection."""
    if not isinstance(fact, (tuple, list)):
        return fact
    if label is not None and label.dtype.kind in "iu" and 0 < int(label) <= len(fact):
        return fact[int(label) - 1]
    return fact[index] if len(fact) == count else None


def _band_name(layer: Any, others: list[str], is_variable: bool) -> str:
    label = layer.coords.get(others[0] if others else "band")
    if is_variable and not re.fullmatch(r"band_(data|\d+)", str(layer.name)):  # rioxarray's names
        return str(layer.name)
    if label is not None and label.dtype.kind in "UO":
        return str(label.values)
    has_own_name = layer.name and not str(layer.name).startswith("stackstac-")
    if label is None and not is_variable and has_own_name:
        return str(layer.name)
    stated = layer.attrs.get("long_name")
    return stated if isinstance(stated, str) else ""


def _write(
    path: str, bands: Bands, grid: Grid, metadata: dict[str, str], progress: Progress
) -> None:
    """A GeoTIFF holds the numbers. A VRT says what they mean, as each band has its own nodata."""
    folder, name = os.path.split(path)
    numbers = os.path.join(folder, f".{name}.tif")
    _write_numbers(numbers, [layer for _, layer in bands], grid, progress)
    with failing_with(partial(cannot_write, numbers)):
        described = gdal.Translate(path, numbers, format="VRT")
        described.SetGeoTransform(grid.transform)
        described.SetProjection(grid.crs)
        described.SetMetadata(metadata)
        for number, (band_name, layer) in enumerate(bands, 1):
            _describe(described.GetRasterBand(number), band_name, layer)
        described.FlushCache()


def _write_numbers(path: str, layers: list[Any], grid: Grid, progress: Progress) -> None:
    dtype = _common_type(layers)
    unplaced = Grid(grid.width, grid.height)
    # Every type can hold a nodata of 0, which the VRT replaces.
    file = RasterFile(path, unplaced, [Band()] * len(layers), dtype=dtype.name, nodata=0)
    rows = max(_STRIP_VALUES // grid.width // BLOCK_SIZE, 1) * BLOCK_SIZE
    with GeoTiff(file, path, threads=1, compress=False) as tiff:  # ten times as fast
        for index, layer in enumerate(layers):
            for top in range(0, grid.height, rows):
                progress.update(0)
                strip = np.ascontiguousarray(layer[top : top + rows].values, dtype)
                tiff.write_band(index, Window(0, top, grid.width, len(strip)), strip)


def _common_type(layers: list[Any]) -> np.dtype:
    """One type for all. Old GDALs lack booleans, signed bytes, half floats and 64-bit integers."""
    dtype = np.result_type(np.uint8, *(layer.dtype for layer in layers))
    if dtype.itemsize == 8:
        return np.dtype(np.float64)
    return np.dtype(np.float32) if dtype == np.float16 else dtype


def _describe(band: Any, name: str, layer: Any) -> None:
    """Give a VRT's band the layer's `attrs`. These lack what xarray has decoded already."""
    facts = layer.attrs
    band.SetDescription(name)
    numbers = (_number(facts.get(key)) for key in ("_FillValue", "nodata", "missing_value"))
    fills = [number for number in numbers if number is not None]
    if fills:
        band.SetNoDataValue(fills[0])
    else:
        band.DeleteNoDataValue()
    band.SetScale(_number(facts.get("scales", facts.get("scale_factor"))) or 1)
    band.SetOffset(_number(facts.get("offsets", facts.get("add_offset"))) or 0)
    unit = facts.get("units")
    if isinstance(unit, str) and unit not in ("", "1"):
        band.SetUnitType(unit)
    kept = {key: re.sub(r"[][(),]", " ", str(facts[key])) for key in _FLAGS if key in facts}
    stated = layer.coords.get("center_wavelength", layer.coords.get("wavelength"))
    if centre := _number(facts.get("wavelength") if stated is None else stated.values):
        kept["wavelength"] = f"{centre:g}"
    band.SetMetadata(kept)


def _number(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return None if np.isnan(number) else number
