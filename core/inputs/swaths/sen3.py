"""Level 1 radiances in a `.SEN3` folder, the form that OLCI and reprocessed MERIS share."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import InputError
from ...raster.grid import Grid
from ...raster.sources import FileBand
from ...raster.swaths.layers import DETECTOR, ArraySource, Lookup, TiePoints
from ..expanding import files
from ..expanding.files import stated_number
from .contents import Instrument, SwathContents, SwathVariable
from .netcdf import open_variable

_MEMBER = re.compile(
    r"((Oa|M)\d\d_radiance\w*|tie_\w+|\w+_coordinates|instrument_data|qualityFlags|removed_pixels)"
    r"\.nc|xfdumanifest\.xml"
)
_FILES = {
    "longitude": "geo_coordinates.nc",
    "latitude": "geo_coordinates.nc",
    "quality_flags": "qualityFlags.nc",
    DETECTOR: "instrument_data.nc",
}


def is_member(path: str) -> bool:
    return bool(_MEMBER.fullmatch(os.path.basename(path)))


def radiance_files(folder: str, instrument: Instrument) -> dict[str, str]:
    """The paths of the folder's radiances by their names, in the order of the bands."""
    paths = {os.path.basename(path).removesuffix(".nc"): path for path in files.listing(folder)}
    names = [instrument.radiance.format(number) for number in instrument.numbers_in(paths)]
    return {name: paths[name] for name in names}


def read_folder(folder: str, instrument: Instrument, product_type: str) -> SwathContents:
    radiances = radiance_files(folder, instrument)
    if not radiances:
        return SwathContents(folder, {})
    paths = {**radiances, **{name: files.joined(folder, file) for name, file in _FILES.items()}}
    variables = {
        name: SwathVariable(partial(_band, path, name), path=path)
        for name, path in paths.items()
        if files.exists(path)
    }
    first_name = next(iter(radiances))
    first, facts = open_variable(radiances[first_name], first_name)
    geometries = files.joined(folder, "tie_geometries.nc")
    if files.exists(geometries):
        for name in instrument.angles:
            variables[name] = SwathVariable(partial(_angle, geometries, name, first.grid))
    if DETECTOR in variables:
        variables.update(_pixel_fluxes(paths[DETECTOR], instrument))
    absent = len(instrument.wavelengths) - len(radiances)
    notes = (f"{folder} lacks {absent} of its radiance files.",) if absent else ()
    start = facts.get("start_time", "")
    return SwathContents(folder, variables, product_type, start, notes)


def _band(path: str, name: str) -> FileBand:
    band, _ = open_variable(path, name)
    return band


def _pixel_fluxes(path: str, instrument: Instrument) -> dict[str, SwathVariable]:
    """Each band's solar flux at every pixel, looked up in a (band, detector) table."""
    detectors = _band(path, DETECTOR)
    table = _band(path, "solar_flux")
    variables = {}
    for number, fluxes in enumerate(table.read(table.grid.window), 1):
        per_detector = ArraySource.of(np.where(fluxes > 0, fluxes, np.nan))
        name = instrument.pixel_flux.format(number)
        variables[name] = SwathVariable(partial(Lookup, detectors, per_detector))
    return variables


def _angle(path: str, name: str, grid: Grid) -> TiePoints:
    table, facts = open_variable(path, name)
    across, down = (
        stated_number(facts.get(key), key, path)
        for key in ("ac_subsampling_factor", "al_subsampling_factor")
    )
    if table.grid.width * across < grid.width or table.grid.height * down < grid.height:
        raise InputError(f"{path} does not cover the product's pixels. Download it again.")
    return TiePoints(replace(table, dtype="float64"), grid, offset=(0.5, 0.5), step=(across, down))
