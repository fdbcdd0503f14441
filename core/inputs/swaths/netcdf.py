"""Swaths in netCDF: SNAP's exports, and the files of a Sentinel-3 `.SEN3` folder."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from ...errors import InputError
from ...raster.gdal_calls import AS_STORED, open_raster, stamp_of
from ...raster.grid import UNPLACED, Grid, spatial_reference
from ...raster.sources import FileBand, Source
from ...raster.swaths.geometry import WGS84
from ...raster.swaths.layers import TiePoints
from ..assembling.product import Channel, Product
from ..expanding import files
from ..expanding.files import stated_number
from .contents import Instrument, SwathContents, SwathVariable

_TIE_POINT_KEYS = ("offset_x", "offset_y", "subsampling_x", "subsampling_y")


def variable_names(path: str) -> tuple[str, ...]:
    """The rasters in a netCDF file that holds several; none for any other file."""
    if not (path.lower().endswith((".nc", ".nc4")) and files.exists(path)):
        return ()
    return _variable_names(path, stamp_of((path,)))


def subdataset(path: str, name: str) -> str:
    return f'NETCDF:"{path}":{name}'


def open_variable(path: str, name: str) -> tuple[FileBand, dict[str, str]]:
    """A variable with its rows as they are stored, and its attributes over those of its file."""
    source = AS_STORED + subdataset(path, name)
    dataset = open_raster(source)
    band = FileBand.of(dataset, source)
    facts = {**_global_attributes(dataset), **dataset.GetRasterBand(1).GetMetadata()}
    size = Grid(band.grid.width, band.grid.height)
    return replace(band, grid=size, files=(path,), stamp=stamp_of((path,))), facts


def read_export(path: str, instrument: Instrument) -> SwathContents:
    """What SNAP writes as NetCDF-BEAM or NetCDF-CF."""
    names = variable_names(path)
    radiances = [instrument.radiance.format(number) for number in instrument.numbers_in(names)]
    grid = _grid(path, radiances[0], names)
    variables = {
        name: SwathVariable(partial(_on_pixels, path, name, grid), path=subdataset(path, name))
        for name in names
    }
    for name in radiances:
        _, facts = open_variable(path, name)
        wavelength = stated_number(facts.get("wavelength", "0"), f"{name}:wavelength", path)
        flux = stated_number(facts.get("solar_flux", "0"), f"{name}:solar_flux", path)
        variables[name] = replace(variables[name], wavelength=wavelength, flux=flux)
    # Every variable's facts include those of the file.
    product_type = facts.get("product_type", "")
    return SwathContents(path, variables, product_type, start=facts.get("start_date", ""))


def channels_in(path: str, product: Product) -> list[Channel]:
    """The band that a subdataset names, however it is quoted."""
    name = _variable_of(path)
    return [channel for channel in product.channels if channel.band.name == name]


@lru_cache(maxsize=64)
def _variable_names(path: str, stamp: str) -> tuple[str, ...]:
    return tuple(_variable_of(name) for name, _ in open_raster(path).GetSubDatasets())


def _variable_of(subdataset_name: str) -> str:
    return subdataset_name.rpartition(":")[2].strip("/")


def _global_attributes(dataset: Any) -> dict[str, str]:
    return {
        key.removeprefix("NC_GLOBAL#"): value
        for key, value in dataset.GetMetadata().items()
        if key.startswith("NC_GLOBAL#")
    }


def _grid(path: str, name: str, names: tuple[str, ...]) -> Grid:
    """A map grid if SNAP reprojected the product; otherwise just its size."""
    dataset = open_raster(subdataset(path, name))
    grid = Grid.of(dataset)
    longitude_units = dataset.GetMetadata().get("lon#units", "")
    in_degrees = re.match("degrees?_?e", longitude_units, re.IGNORECASE)
    if grid.transform != UNPLACED and "lon" not in names and (grid.crs or in_degrees):
        return replace(grid, crs=grid.crs or spatial_reference(WGS84).ExportToWkt())
    return Grid(grid.width, grid.height)


def _on_pixels(path: str, name: str, grid: Grid) -> Source:
    """A variable on the product's pixels, interpolated if it is given at tie points."""
    band, facts = open_variable(path, name)
    if grid.transform != UNPLACED:  # GDAL's transform counts the rows its own way
        band = replace(band, path=subdataset(path, name))
    if not any(key in facts for key in _TIE_POINT_KEYS):
        return band.placed(grid) if band.grid.window == grid.window else band
    column, row, across, down = (
        stated_number(facts.get(key), f"{name}:{key}", path) for key in _TIE_POINT_KEYS
    )
    if min(across, down) <= 0:
        raise InputError(f"{path}: the subsampling of {name} is not above 0. Export it again.")
    return TiePoints(
        replace(band, dtype="float64"), grid, offset=(column, row), step=(across, down)
    )
