"""Sentinel-3 SY_2_SYN: surface reflectance of OLCI and SLSTR on OLCI's swath pixels."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from functools import partial

from ...errors import InputError
from ...raster.bands import Band
from ...raster.sources import FileBand
from ...raster.swaths.geometry import Swath
from ...raster.swaths.layers import Flagged, Repeats
from ..assembling.product import Channel, Product
from ..expanding import files
from ..identifying.roles import flag_numbers
from ..sensors.table import REFLECTANCE
from .contents import SwathContents
from .netcdf import open_variable, variable_names
from .olci import OLCI

_FOLDER = re.compile(r"S3[A-D_]_SY_2_SYN_.*\.SEN3", re.IGNORECASE)
_MEMBER = re.compile(r"(Syn_\w+|geolocation|flags|time|tiepoints_\w+)\.nc|xfdumanifest\.xml")
# The centres of SLSTR's bands in nanometres, each in a nadir (N) and an oblique (O) view.
_SLSTR = {1: 555, 2: 659, 3: 865, 5: 1610, 6: 2250}
_WAVELENGTHS = {
    **{f"Oa{n:02}": OLCI.wavelengths[n - 1] for n in (*range(1, 13), 16, 17, 18, 21)},
    **{f"S{n}{view}": centre for view in "NO" for n, centre in _SLSTR.items()},
}
_COMMON = {
    "Oa04": "blue", "Oa06": "green", "Oa08": "red", "Oa17": "nir", "S5N": "swir1", "S6N": "swir2",
}  # fmt: skip
_SCALE = 0.0001
_FILL = -10000
# The usual bits, for a file that does not name its flags. Others differ between its versions.
_BITS = {
    "CLOUD_flags": {"cloud": 1, "cloud_ambiguous": 2, "cloud_margin": 4},
    "SYN_flags": {"syn_cloud": 1, "syn_land": 16},
    "OLC_flags": {},
}
_CLOUDY = ("cloud", "cloud_ambiguous", "cloud_margin", "syn_cloud", "syn_shadow_risk")
#: Each flag's layer and bit, by its name in lower case.
_Flags = dict[str, tuple[FileBand, int]]


def locate(path: str) -> str | None:
    folder, name = os.path.split(files.container(path))
    if not _MEMBER.fullmatch(name):
        return None
    is_named = _FOLDER.fullmatch(os.path.basename(folder))
    if is_named or _band_files(folder):
        return folder or "."
    return None


def read_product(folder: str) -> Product:
    paths = _band_files(folder)
    geolocation = files.joined(folder, "geolocation.nc")
    if not (paths and files.exists(geolocation)):
        lacking = "geolocation.nc" if paths else "Syn_Oa08_reflectance.nc and the other bands"
        raise InputError(f"{folder} is incomplete: it lacks {lacking}. Download it whole.")
    first_name = next(iter(paths))
    first, facts = open_variable(paths[first_name], f"SDR_{first_name}")
    flags = _flags(files.joined(folder, "flags.nc"), first)
    clouds = [Flagged(*flags[name], is_cloud=True) for name in _CLOUDY if name in flags]
    longitude = replace(_layer(geolocation, "lon", first), dtype="float64")
    latitude = replace(_layer(geolocation, "lat", first), dtype="float64")
    channels = [_channel(short_name, path, first) for short_name, path in paths.items()]
    standard_first = sorted(channels, key=lambda channel: not channel.is_standard)
    return Product(
        name=folder,
        sensor="syn",
        period=SwathContents(folder, {}, start=facts.get("start_time", "")).period,
        channels=standard_first,
        # Its atmospheric correction is made for land alone.
        masks=(Flagged(*flags["syn_land"], is_inverse=True),) if "syn_land" in flags else (),
        clouds=tuple(clouds),
        missing_clouds="" if clouds else "flags.nc",
        swath=Swath(first.grid, longitude, latitude, _repeats(flags, longitude), name=folder),
        dated_by="the product's start time",
    )


def _band_files(folder: str) -> dict[str, str]:
    """The paths of the folder's reflectances by their short names, such as Oa08."""
    present = {os.path.basename(path): path for path in files.listing(folder)}
    wanted = {short_name: f"Syn_{short_name}_reflectance.nc" for short_name in _WAVELENGTHS}
    return {short_name: present[file] for short_name, file in wanted.items() if file in present}


def _channel(short_name: str, path: str, like: FileBand) -> Channel:
    variable = f"SDR_{short_name}"
    common = _COMMON.get(short_name, "")
    aliases = variable, short_name
    band = Band(
        name=common or variable,
        wavelength=_WAVELENGTHS[short_name],
        unit=REFLECTANCE,
        common=common,
        aliases=aliases,
    )
    load = partial(_reflectance, path, variable, like)
    return Channel(band, load, path, aliases, is_standard=bool(common))


def _reflectance(path: str, name: str, like: FileBand) -> FileBand:
    band = _layer(path, name, like)
    lacks_scale = band.scale == 1 and band.stored_type.kind != "f"
    return replace(band, scale=_SCALE if lacks_scale else band.scale, fills=band.fills or (_FILL,))


def _layer(path: str, name: str, like: FileBand) -> FileBand:
    band, _ = open_variable(path, name)
    if band.grid != like.grid:
        raise InputError(f"{path}: {name} is not the size of the other layers. Download it again.")
    return band


def _flags(path: str, like: FileBand) -> _Flags:
    present = variable_names(path)
    if not present and files.exists(path):  # a file of one variable lists none
        present = ("CLOUD_flags",)
    flags: _Flags = {}
    for name, usual_bits in _BITS.items():
        if name not in present:
            continue
        _, facts = open_variable(path, name)
        layer = replace(_layer(path, name, like), fills=())
        meanings = facts.get("flag_meanings", "").lower().split()
        stated_bits = dict(zip(meanings, flag_numbers(facts, "flag_masks")))
        for flag, bit in (stated_bits or usual_bits).items():
            flags[flag] = layer, bit
    return flags


def _repeats(flags: _Flags, longitude: FileBand) -> Repeats | None:
    for name, (layer, bit) in flags.items():
        if name.endswith("duplicated"):
            return Repeats(key=longitude, flags=layer, bit=bit)
    return None
