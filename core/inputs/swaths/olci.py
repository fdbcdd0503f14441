"""Sentinel-3 OLCI Level 1, as a `.SEN3` folder, or SNAP's netCDF or BEAM-DIMAP."""

from __future__ import annotations

import os
import re

from ..assembling.product import Product
from ..expanding import files
from . import dimap, netcdf, sen3
from .contents import Instrument, swath_product

OLCI = Instrument(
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


def locate(path: str) -> str | None:
    path = files.container(path)
    if sen3.is_member(path):
        folder = os.path.dirname(path)
        is_named = _FOLDER.fullmatch(os.path.basename(folder))
        if is_named or sen3.radiance_files(folder, OLCI):
            return folder or "."
        return None
    header = dimap.header_of(path)
    names = dimap.band_names(header) if header else netcdf.variable_names(path)
    if OLCI.numbers_in(names):
        return header or path
    return None


def read_product(location: str) -> Product:
    if files.is_folder(location):
        named = _FOLDER.fullmatch(os.path.basename(location))
        contents = sen3.read_folder(location, OLCI, product_type=named[1] if named else "")
    elif location.lower().endswith(".dim"):
        contents = dimap.read_dimap(location)
    else:
        contents = netcdf.read_export(location, OLCI)
    return swath_product(OLCI, contents)
