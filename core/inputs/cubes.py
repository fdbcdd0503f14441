"""netCDF variables whose axes GDAL would misread: in another order, or in degrees with no CRS."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..raster.gdal_calls import container, open_array, open_raster, turned
from ..raster.grid import UNPLACED, Grid, spatial_reference

_PLACE = re.compile(r"DIM_(.+)_VALUE")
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

    @classmethod
    def of(cls, dataset: Any, path: str) -> View:
        bands = (dataset.GetRasterBand(index + 1) for index in range(dataset.RasterCount))
        attributes = [{**band.GetMetadata("IMAGERY"), **band.GetMetadata()} for band in bands]
        return cls(dataset, path, Grid.of(dataset), attributes)


def upright(stated: View) -> View:
    """A variable with rows that run south, since GDAL takes its last two axes for y and x."""
    file, facts = container(stated.path), stated.attributes[0]
    array = open_array(file, variable := facts.get("NETCDF_VARNAME", ""))
    dimensions = array.GetDimensions() if array else []
    kinds = [_kind(dimension.GetName(), stated.dataset) for dimension in dimensions]
    if kinds[-2:] == ["Y", "X"] or not kinds.count("X") == 1 == kinds.count("Y"):
        return _with_crs(stated, stated.dataset)
    shared = {key: value for key, value in facts.items() if not key.startswith("NETCDF_DIM_")}
    view = view_of(file, variable, dimensions, kinds, shared)
    grid = replace(view.grid, crs=view.grid.crs or stated.grid.crs)
    return _with_crs(replace(view, grid=grid), stated.dataset)


def view_of(
    file: str, variable: str, dimensions: list[Any], kinds: list[str], shared: dict[str, str]
) -> View:
    """A variable with north up. Each band has `shared`, and its place along the other axes."""
    x, y = kinds.index("X"), kinds.index("Y")
    (left, across), (start, down) = (_axis(dimensions[axis], file) for axis in (x, y))
    top = max(start, start + down * dimensions[y].GetSize())
    path = turned(file, variable, x, y, down > 0)
    view = View.of(open_raster(path), path)
    attributes = [
        {
            **shared,
            **{f"NETCDF_DIM_{m[1]}": own[m[0]] for key in own if (m := _PLACE.fullmatch(key))},
        }
        for own in view.attributes
    ]
    grid = replace(view.grid, transform=(left, across, 0.0, top, 0.0, -abs(down)))
    return replace(view, grid=grid, attributes=attributes)


def _axis(dimension: Any, path: str) -> tuple[float, float]:
    """The outer edge of the first pixel, and the step."""
    variable = dimension.GetIndexingVariable()
    centres = variable.ReadAsArray().astype(float) if variable else np.zeros(1)
    if not (step := even_step(centres)):
        raise InputError(
            f"The axis {dimension.GetName()} of {path} does not advance in even steps. Save it on "
            "a regular grid, with the axes as time, y, x."
        )
    return float(centres[0] - step / 2), float(step)


def even_step(centres: np.ndarray) -> float:
    """0 if they have none."""
    step = (centres[-1] - centres[0]) / max(len(centres) - 1, 1)
    return float(step) if step and np.abs(np.diff(centres) / step - 1).max() <= 0.05 else 0.0


def _with_crs(view: View, described: Any) -> View:
    """Older GDALs pass over a bare `crs_wkt`. Axes in degrees with no CRS are taken for WGS 84."""
    if view.grid.crs or view.grid.transform == UNPLACED:
        return view
    facts = described.GetMetadata()
    units = (value for key, value in facts.items() if key.endswith("#units"))
    is_in_degrees = any(re.fullmatch(r"degrees?_?e(ast)?", one, re.IGNORECASE) for one in units)
    stated = facts.get(f"{view.attributes[0].get('grid_mapping')}#crs_wkt")
    if not (stated or is_in_degrees):
        return view
    crs = spatial_reference(stated or "EPSG:4326").ExportToWkt()
    return replace(view, grid=replace(view.grid, crs=crs))


def _kind(name: str, dataset: Any) -> str:
    said = [name, *(dataset.GetMetadataItem(f"{name}#{key}") for key in ("axis", "standard_name"))]
    return axis_kind(*said)


def axis_kind(*said: str | None) -> str:
    """X or Y, by an axis's name and attributes; else empty."""
    fitting = (kind for kind, own in _AXES.items() if any(own.fullmatch(s or "") for s in said))
    return next(fitting, "")
