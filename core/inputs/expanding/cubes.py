"""netCDF variables placed by their own axes, which GDAL misreads unless they are in CF form."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from osgeo import gdal

from ...errors import InputError
from ...raster.gdal_calls import container, open_array, open_raster, reading, turned
from ...raster.grid import UNPLACED, Grid, spatial_reference
from .stated import all_metadata, crs_in

#: With an axis's name: a band's two bounds along it, then their units if they have their own.
BOUNDS_KEY = "NETCDF_BOUNDS_"
#: Gives another variable of the same file by its name, or None.
Arrays = Callable[[str], Any]
_AXES = {
    "X": re.compile(r"x|lon|longitude|easting|xdim|projection_x_coordinate", re.IGNORECASE),
    "Y": re.compile(r"y|lat|latitude|northing|ydim|projection_y_coordinate", re.IGNORECASE),
}


@dataclass(frozen=True)
class View:
    """A dataset, the path that opens it, its grid, and each band's metadata."""

    dataset: Any
    path: str
    grid: Grid
    attributes: list[dict[str, str]]
    #: The stored value of no data, where GDAL's is wrong.
    fill: float | None = None

    @classmethod
    def of(cls, dataset: Any, path: str) -> View:
        bands = (dataset.GetRasterBand(index + 1) for index in range(dataset.RasterCount))
        return cls(dataset, path, Grid.of(dataset), [all_metadata(band) for band in bands])


def upright(stated: View) -> View:
    """A variable with rows that run south, where its coordinates put it.

    GDAL takes the last two axes for y and x, and prefers a GeoTransform that slicing has outdated.
    """
    file = container(stated.path)
    facts = stated.attributes[0]
    variable = facts.get("NETCDF_VARNAME", "")
    array = open_array(file, variable)
    dimensions = array.GetDimensions() if array else []
    kinds = [_kind(dimension.GetName(), stated.dataset) for dimension in dimensions]
    view = stated
    if has_map_axes(kinds):
        if kinds[-2:] != ["Y", "X"] or _is_misplaced(stated, *dimensions[-2:]):
            shared = {key: one for key, one in facts.items() if not key.startswith("NETCDF_DIM_")}
            view = view_of(file, variable, dimensions, kinds, shared)
            view = replace(view, grid=replace(view.grid, crs=view.grid.crs or stated.grid.crs))
        others = [one for one, kind in zip(dimensions, kinds) if not kind]
        view = along_axes(view, others, stated.dataset.GetMetadata(), partial(open_array, file))
    return with_crs(view, stated.dataset.GetMetadata(), partial(open_array, file))


def _is_misplaced(stated: View, y: Any, x: Any) -> bool:
    """Whether GDAL puts the pixels elsewhere than the axes' coordinates do."""
    rows, columns = _centres(y), _centres(x)
    if stated.dataset.GetMetadata("GEOLOCATION") or not (even_step(rows) and even_step(columns)):
        return False
    if stated.grid.transform == UNPLACED and max(abs(rows[0]), abs(columns[0])) <= 1:
        return False  # they only count the pixels
    found = stated.grid.to_pixel(columns[[0, -1]], np.array([rows.max(), rows.min()]))
    expected = [0.5, len(columns) - 0.5], [0.5, len(rows) - 0.5]
    marks = (f"{y.GetName()}#{key}" for key in ("axis", "standard_name"))
    is_turned_by_gdal = rows[0] > rows[-1] or any(map(stated.dataset.GetMetadataItem, marks))
    is_rotated = any(stated.grid.transform[2::2])
    if is_rotated:
        return False
    return not (is_turned_by_gdal and np.allclose(found, expected, rtol=0, atol=0.25))


def along_axes(view: View, axes: list[Any], metadata: dict[str, str], array_named: Arrays) -> View:
    """Each band with its place along the axes that are not of the map: its time, or its name."""
    attributes = [dict(one) for one in view.attributes]
    places = np.indices([axis.GetSize() for axis in axes]).reshape(len(axes), len(attributes))
    for axis, indices in zip(axes, places):
        name = axis.GetName()
        labels = array_named(name)
        if not labels or labels.GetDimensionCount() != 1:
            continue
        is_text = labels.GetDataType().GetClass() == gdal.GEDTC_STRING
        values = _texts(labels) if is_text else labels.ReadAsArray().tolist()
        if not values:
            continue
        bounds = array_named(metadata.get(f"{name}#bounds") or f"{name}_bnds")
        ends = bounds.ReadAsArray() if bounds and bounds.GetDimensionCount() == 2 else None
        units = bounds.GetUnit() if bounds else ""
        for band, index in zip(attributes, indices):
            if not is_text:
                band.setdefault(f"NETCDF_DIM_{name}", str(values[index]))
            elif name.lower().startswith("band"):
                band.pop(f"NETCDF_DIM_{name}", None)
                band["NETCDF_VARNAME"] = values[index]
            if ends is not None:
                band[f"{BOUNDS_KEY}{name}"] = f"{ends[index, 0]} {ends[index, -1]} {units}"
    return replace(view, attributes=attributes)


def _texts(labels: Any) -> list[str]:
    """An axis's text labels; none where GDAL's bindings are too old to read them."""
    with suppress(RuntimeError, InputError), reading(labels.GetName()):
        found = labels.Read()
        return list(map(str, found)) if isinstance(found, list) else []
    return []


def view_of(
    file: str, variable: str, dimensions: list[Any], kinds: list[str], shared: dict[str, str]
) -> View:
    """A variable with north up. Each band has the attributes `shared`."""
    x, y = kinds.index("X"), kinds.index("Y")
    left, across = _axis(dimensions[x], file)
    start, down = _axis(dimensions[y], file)
    top = max(start, start + down * dimensions[y].GetSize())
    path = turned(file, variable, x, y, flips_rows=down > 0)
    view = View.of(open_raster(path), path)
    attributes = [dict(shared) for _ in view.attributes]
    grid = replace(view.grid, transform=(left, across, 0.0, top, 0.0, -abs(down)))
    return replace(view, grid=grid, attributes=attributes)


def _axis(dimension: Any, path: str) -> tuple[float, float]:
    """The outer edge of the first pixel, and the step."""
    centres = _centres(dimension)
    step = even_step(centres)
    if not step:
        raise InputError(
            f"The axis {dimension.GetName()} of {path} does not advance in even steps. Save it on "
            "a regular grid, with the axes as time, y, x."
        )
    return float(centres[0] - step / 2), float(step)


def _centres(dimension: Any) -> np.ndarray:
    variable = dimension.GetIndexingVariable()
    return variable.ReadAsArray().astype(float) if variable else np.zeros(1)


def even_step(centres: np.ndarray) -> float:
    """The step between the centres; 0 if it is not even."""
    step = (centres[-1] - centres[0]) / max(len(centres) - 1, 1)
    if not step:
        return 0.0
    largest_deviation = np.abs(np.diff(centres) / step - 1).max()
    return float(step) if largest_deviation <= 0.05 else 0.0


def with_crs(view: View, metadata: dict[str, str], array_named: Arrays) -> View:
    """The view with any CRS that its file holds, since arithmetic in xarray drops the link to it.

    With none, axes in degrees stand for WGS 84.
    """
    grid = view.grid
    epsg = array_named("epsg")
    if grid.transform == UNPLACED:
        return view
    left, across, _, top, _, down = grid.transform
    if epsg and is_multiple(left + across / 2, across):  # stackstac's, which are corners
        grid = replace(grid, transform=(left + across / 2, across, 0.0, top + down / 2, 0.0, down))
    if not grid.crs:
        names = filter(None, (view.attributes[0].get("grid_mapping"), "spatial_ref", "crs"))
        holders = [
            {fact.GetName(): fact.Read() for fact in holder.GetAttributes() or ()}
            for holder in filter(None, map(array_named, names))
        ]
        if epsg:
            holders.append({"epsg": int(epsg.ReadAsArray())})
        crs = crs_in(*holders, view.attributes[0], metadata)
        units = (value for key, value in metadata.items() if key.endswith("#units"))
        if not crs and any(re.fullmatch(r"(?i)degrees?_?e(ast)?", one) for one in units):
            crs = spatial_reference("EPSG:4326").ExportToWkt()
        grid = replace(grid, crs=crs)
    return replace(view, grid=grid)


def is_multiple(value: float, step: float) -> bool:
    return bool(abs((value / step + 0.5) % 1 - 0.5) < 0.01)


def has_map_axes(kinds: list[str]) -> bool:
    return kinds.count("X") == 1 and kinds.count("Y") == 1


def _kind(name: str, dataset: Any) -> str:
    said = [name, *(dataset.GetMetadataItem(f"{name}#{key}") for key in ("axis", "standard_name"))]
    return axis_kind(*said)


def axis_kind(*said: str | None) -> str:
    """X or Y, by an axis's name and attributes; else empty."""
    for kind, pattern in _AXES.items():
        if any(pattern.fullmatch(text or "") for text in said):
            return kind
    return ""
