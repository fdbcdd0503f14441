"""Where an xarray object lies, from its coordinates, which stay true when it is sliced."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...errors import InputError
from ...progress import Progress
from ...raster.grid import Grid, spatial_reference
from .cubes import axis_kind, even_step, is_multiple
from .stated import crs_in


def map_axes(data: Any, name: str) -> tuple[str, str]:
    kinds = {}
    for axis in data.dims:
        if axis in data.coords and data.sizes[axis]:
            facts = data[axis].attrs
            kinds[axis_kind(str(axis), facts.get("axis"), facts.get("standard_name"))] = axis
    if not {"X", "Y"} <= set(kinds):
        raise InputError(
            f"{name} has the axes {', '.join(map(str, data.dims)) or 'none'}, among which are no x "
            "and y with coordinates. Rename them, as with .rename(east='x', north='y'), and check "
            "that the selection is not empty."
        )
    return kinds["X"], kinds["Y"]


def grid_of(data: Any, x: str, y: str, name: str, progress: Progress) -> Grid:
    """Its grid with north up, whichever way its axes run."""
    columns, rows = (np.sort(data[axis].values.astype(float)) for axis in (x, y))
    width, height = (even_step(data[axis].values.astype(float)) for axis in (x, y))
    if not (width and height):
        raise InputError(
            f"{name} is not on a regular grid: {x} and {y} must each advance in two or more even "
            "steps. Reproject it, or select a larger area."
        )
    width, height = abs(width), abs(height)
    right, down = _to_centres(data, columns[0], width, height, name, progress)
    left = columns[0] + right - width / 2
    top = rows[-1] - down + height / 2
    transform = left, width, 0, top, 0, -height
    return Grid(len(columns), len(rows), tuple(map(float, transform)), _crs(data, x, name))


def _variables(data: Any) -> list[Any]:
    return [data, *getattr(data, "data_vars", {}).values()]


def _to_centres(
    data: Any, first: float, width: float, height: float, name: str, progress: Progress
) -> tuple[float, float]:
    """How far right and down the centres lie: stackstac labels pixels by their top left corner."""
    if "epsg" not in data.coords:
        return 0, 0
    stated = (one.attrs["transform"] for one in _variables(data) if "transform" in one.attrs)
    if transform := next(stated, None):
        stated_width, stated_height = transform[0], abs(transform[4])
        is_resampled = abs(stated_width / width - 1) > 0.01
        are_corners = is_resampled or is_multiple(first - transform[2], width)
        return (stated_width / 2, stated_height / 2) if are_corners else (0, 0)
    # Arithmetic drops the transform. Unless told otherwise, its edges are multiples of the step.
    if not is_multiple(first, width):
        progress.warn(
            f"{name} comes from stackstac but has lost its transform, so its x and y are taken for "
            "the pixels' corners. If they are centres, drop its coordinate 'epsg' after "
            ".rio.write_crs."
        )
    return width / 2, height / 2


def _crs(data: Any, x: str, name: str) -> str:
    layers = [*data.coords.values(), *_variables(data)]
    crs = crs_in(*(one.attrs for one in layers))
    if not crs and "epsg" in data.coords:
        crs = f"EPSG:{int(data.coords['epsg'])}"
    if not crs and str(x).lower().startswith("lon"):
        crs = "EPSG:4326"
    if not crs:
        raise InputError(f"{name} has no CRS. Give it one, as with .rio.write_crs('EPSG:32631').")
    return str(spatial_reference(crs).ExportToWkt())
