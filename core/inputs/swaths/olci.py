"""Sentinel-3 OLCI Level 1, as a `.SEN3` folder, or SNAP's netCDF or BEAM-DIMAP."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from functools import partial

from ...errors import InputError
from ...raster.grid import Grid
from ...raster.sources import FileBand
from ...raster.swath_layers import DETECTOR, Lookup, Table, TiePoints
from .. import files
from ..files import stated_number
from ..product import Product
from . import dimap, netcdf
from .contents import Contents, Sensor, Variable, swath_product
from .netcdf import open_variable

OLCI = Sensor(
    name="olci",
    product_type="OL_1_",
    radiance="Oa{:02}_radiance",
    short_name="Oa{:02}",
    wavelengths=(
        400, 412.5, 442.5, 490, 510, 560, 620, 665, 673.75, 681.25, 708.75, 753.75, 761.25,
        764.375, 767.5, 778.75, 865, 885, 900, 940, 1020,
    ),
    common_bands=(4, 6, 8, 17),
    angles=("SZA", "SAA", "OZA", "OAA"),
    flags="quality_flags",
    land=1 << 31,
    bright=1 << 27,
    invalid=1 << 25,
    duplicate=1 << 23,
    pixel_flux="solar_flux_band_{}",
)  # fmt: skip
_FOLDER = re.compile(r"S3[A-D_]_(OL_1_E[FR]R)_.*\.SEN3", re.IGNORECASE)
_MEMBER = re.compile(
    r"(Oa\d\d_radiance\w*|tie_\w+|\w+_coordinates|instrument_data|qualityFlags|removed_pixels)\.nc"
    r"|xfdumanifest\.xml"
)
_FILES = {
    "longitude": "geo_coordinates.nc",
    "latitude": "geo_coordinates.nc",
    OLCI.flags: "qualityFlags.nc",
    DETECTOR: "instrument_data.nc",
}


def locate(path: str) -> str | None:
    path = files.container(path)
    folder, name = os.path.split(path)
    if _MEMBER.fullmatch(name):
        is_named = _FOLDER.fullmatch(os.path.basename(folder))
        return (folder or ".") if is_named or _radiance_files(folder) else None
    header = dimap.header_of(path)
    names = dimap.band_names(header) if header else netcdf.variable_names(path)
    return (header or path) if OLCI.numbers_in(names) else None


def read_product(location: str) -> Product:
    if files.is_folder(location):
        return swath_product(OLCI, _read_folder(location))
    if location.lower().endswith(".dim"):
        return swath_product(OLCI, dimap.read_dimap(location))
    return swath_product(OLCI, netcdf.read_export(location, OLCI))


def _radiance_files(folder: str) -> dict[str, str]:
    paths = {os.path.basename(path).removesuffix(".nc"): path for path in files.listing(folder)}
    return {name: paths[name] for name in map(OLCI.radiance.format, OLCI.numbers_in(list(paths)))}


def _read_folder(folder: str) -> Contents:
    radiances = _radiance_files(folder)
    if not radiances:
        return Contents(folder, {})
    paths = {**radiances, **{name: files.joined(folder, file) for name, file in _FILES.items()}}
    variables = {
        name: Variable(partial(_band, path, name), path)
        for name, path in paths.items()
        if files.exists(path)
    }
    name, path = next(iter(radiances.items()))
    first, facts = open_variable(path, name)
    if files.exists(path := files.joined(folder, "tie_geometries.nc")):
        variables.update({n: Variable(partial(_angle, path, n, first.grid)) for n in OLCI.angles})
    if DETECTOR in variables:
        detectors, fluxes = _band(paths[DETECTOR], DETECTOR), _band(paths[DETECTOR], "solar_flux")
        for number, line in enumerate(fluxes.read(fluxes.grid.window), 1):
            line[~(line > 0)] = float("nan")
            load = partial(Lookup, detectors, Table.of(line))
            variables[OLCI.pixel_flux.format(number)] = Variable(load)
    absent = len(OLCI.wavelengths) - len(radiances)
    notes = (f"{folder} lacks {absent} of its radiance files.",) * bool(absent)
    named = _FOLDER.fullmatch(os.path.basename(folder))
    return Contents(
        folder, variables, named[1] if named else "", facts.get("start_time", ""), notes
    )


def _band(path: str, name: str) -> FileBand:
    return open_variable(path, name)[0]


def _angle(path: str, name: str, grid: Grid) -> TiePoints:
    table, facts = open_variable(path, name)
    across, down = (
        stated_number(facts.get(key), key, path)
        for key in ("ac_subsampling_factor", "al_subsampling_factor")
    )
    if table.grid.width * across < grid.width or table.grid.height * down < grid.height:
        raise InputError(f"{path} does not cover the product's pixels. Download it again.")
    return TiePoints(replace(table, dtype="float64"), grid, (0.5, 0.5), (across, down))
