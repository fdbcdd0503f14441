"""Envisat MERIS Level 1b, as BEAM-DIMAP, SNAP's netCDF, the original `.N1` or a `.SEN3` folder."""

from __future__ import annotations

import os
import re
from dataclasses import replace

from ...raster.swaths.layers import ANGLES, DETECTOR
from ..assembling.product import Product, UnsupportedProduct
from ..expanding import files
from . import dimap, envisat, netcdf, sen3
from .contents import Instrument, SwathContents, swath_product, with_modelled_flux
from .olci import OLCI

MERIS = Instrument(
    name="meris",
    product_type="MER_",
    radiance="radiance_{}",
    short_name="B{}",
    wavelengths=(
        412.5, 442.5, 490, 510, 560, 620, 665, 681.25, 708.75, 753.75, 761.875, 778.75, 865, 885,
        900,
    ),
    common_bands=(3, 5, 7, 13),
    angles=ANGLES,
    flags="l1_flags",
    land=1 << 4,
    bright=1 << 5,
    invalid=1 << 7,
    duplicate=1 << 1,
)  # fmt: skip
#: ESA's fourth reprocessing, which has OLCI's packaging, flags and flux per detector.
_REPROCESSED = replace(
    OLCI,
    name=MERIS.name,
    product_type=MERIS.product_type,
    radiance="M{:02}_radiance",
    short_name=MERIS.short_name,
    wavelengths=MERIS.wavelengths,
    common_bands=MERIS.common_bands,
)
_FOLDER = re.compile(r"ENV_ME_1_([FR]R[GP])_.*\.SEN3", re.IGNORECASE)
# ESA's values at 1 AU and the nominal wavelengths, in mW/(m^2.nm).
_NOMINAL_FLUXES = (
    1713.69, 1877.57, 1929.26, 1926.89, 1800.46, 1649.70, 1530.93, 1470.23, 1405.47, 1266.20,
    1249.80, 1175.74, 958.763, 929.786, 895.460,
)  # fmt: skip


def locate(path: str) -> str | None:
    path = files.container(path)
    if path.lower().endswith(".n1"):
        return path if envisat.product_type(path).startswith(MERIS.product_type) else None
    if sen3.is_member(path):
        folder = os.path.dirname(path)
        is_named = _FOLDER.fullmatch(os.path.basename(folder))
        if is_named or sen3.radiance_files(folder, _REPROCESSED):
            return folder or "."
        return None
    header = dimap.header_of(path)
    names = dimap.band_names(header) if header else netcdf.variable_names(path)
    is_meris = MERIS.flags in names or DETECTOR in names or "MER_" in path.upper()
    if is_meris and MERIS.numbers_in(names):
        return header or path
    return None


def read_product(location: str) -> Product:
    if files.is_folder(location):
        named = _FOLDER.fullmatch(os.path.basename(location))
        product_type = f"{MERIS.product_type}{named[1].upper()}_1P" if named else ""
        return swath_product(_REPROCESSED, sen3.read_folder(location, _REPROCESSED, product_type))
    fluxes = {MERIS.radiance.format(n): flux for n, flux in enumerate(_NOMINAL_FLUXES, 1)}
    return swath_product(MERIS, with_modelled_flux(_read_file(location), fluxes))


def _read_file(path: str) -> SwathContents:
    if path.lower().endswith(".dim"):
        return dimap.read_dimap(path)
    if path.lower().endswith(".n1"):
        product_type = envisat.product_type(path)
        if not product_type.endswith("1P"):
            raise UnsupportedProduct(
                f"{path} is {product_type}, not Level 1b. Download its _1P product."
            )
        return envisat.read_envisat(path)
    return netcdf.read_export(path, MERIS)
