"""Landsat 4 to 9, Collection 2 Level-2. Other levels have the same bands, in unknown units."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import date
from functools import lru_cache

from ...errors import InputError
from ...raster.gdal_calls import stamp_of
from ..expanding import files
from .table import (
    KELVIN,
    REFLECTANCE,
    BandFacts,
    Coding,
    Evidence,
    NameAndCentre,
    QualityFacts,
    Sensor,
    any_bit,
    find,
)

_PRODUCT = (
    r"l[cotem]0\d_(?P<level>l[12]\w\w|[a-z]{2})_\d{6}_\d{8}_\d{8}_(?P<collection>\d\d)"
    r"(?:_(?:t1|t2|rt))?"
)
_SCENE = r"(?P<satellite>l[cotem]0\d)_(?:l[12]\w\w_|[a-z]{2}_)?(?P<path_row>\d{6})_\d{8}"
# Each spelling has one group, the satellite's number.
_SATELLITE = (
    r"l[cote]0?([45789])(?:\d{13}[a-z]{3}\d\d)?"  # LC08, or an old scene's whole identifier
    r"|landsat_?0?([45789])"
    r"|l(?:0|(?!4))([45789])"  # L08 or L8, but not L4, which is also a processing level
)
_OWN_LAYERS = r"landsat|sr_b\d|st_b(6|10)|qa_pixel"
# Each band's common name and centre in nanometres, by its number.
_THEMATIC_MAPPER: dict[int, NameAndCentre] = {
    1: ("blue", 485), 2: ("green", 560), 3: ("red", 660), 4: ("nir", 835),
    5: ("swir1", 1650), 7: ("swir2", 2215), 6: ("thermal", 11450),
}  # fmt: skip
_OLI: dict[int, NameAndCentre] = {
    1: ("coastal", 443), 2: ("blue", 482), 3: ("green", 561), 4: ("red", 655), 5: ("nir", 865),
    6: ("swir1", 1609), 7: ("swir2", 2201), 10: ("thermal", 10895),
}  # fmt: skip
_EITHER: dict[int, NameAndCentre] = {**dict.fromkeys(range(1, 8), ("", None)), 10: _OLI[10]}
# By the instrument, which is empty if nothing tells it. Landsat 7's ETM+ has TM's numbers.
_BANDS = {"tm": _THEMATIC_MAPPER, "oli": _OLI, "": _EITHER}
_FIRST_OLI = date(2013, 2, 11)
_LAST_THEMATIC_MAPPER = date(2024, 1, 19)
_REFLECTANCE = Coding(scale=2.75e-5, offset=-0.2, fills=(0,))
_TEMPERATURE = Coding(scale=0.00341802, offset=149.0, fills=(0,), largest=400)
# Reflectance that a user stored as 0 to 10000 would come out far below 0.
_RESCALED = -0.03, 0.25
EXPORTED_REFLECTANCE = replace(_REFLECTANCE, refuted_by=_RESCALED)
# Dilated cloud, cirrus, cloud, shadow.
QA_PIXEL = QualityFacts("qa_pixel", clouds=any_bit(1, 2, 3, 4), gaps=any_bit(0))
_QUALITY = (
    QA_PIXEL,
    QualityFacts("pixel_qa", clouds=any_bit(3, 5), gaps=any_bit(0)),  # Collection 1: shadow, cloud
)
_OTHERS = (
    r"(sr_)?(qa_aerosol|atmos_opacity|cloud_qa|aerosol)|st_(atran|cdist|drad|emis|emsd|qa|trad|urad)"
    r"|qa_(radsat|lineage)|radsat_qa|bqa|[sv][az]a"
)
_NOT_LEVEL_2 = (
    "{} is not Landsat Collection 2 Level-2, so its scale is not known. Download the scene whose "
    "name holds _L2SP_ and _02_."
)
_SATELLITE_UNKNOWN = (
    "{} is Landsat, whose band numbers differ between satellites, so its bands are not known. Put "
    "the satellite, such as LC08 or LE07, into the file's name."
)
_NO_HEADER = "{} has no MTL file; the standard Collection 2 scale and offset are used."


def recognise(clue: str, evidence: Evidence) -> Sensor | None:
    if not find(f"{_SATELLITE}|{_OWN_LAYERS}", clue):
        return None
    satellite = _satellite(evidence)
    instrument = _instrument(satellite, evidence)
    product = evidence.find(_PRODUCT)
    is_level2 = product is not None and _is_collection2_level2(product)
    location = evidence.location(_PRODUCT)
    header = _header(location) if location and is_level2 else ""
    bands = _bands(
        instrument,
        is_level2=is_level2,
        is_original=bool(location),
        header=header,
        stamp=stamp_of((header,)),
    )
    scene = evidence.find(_SCENE)
    sensor = Sensor(
        name=f"landsat{satellite}" if satellite else "landsat",
        family="landsat",
        bands=bands,
        quality=_QUALITY,
        others=_OTHERS,
        cloud_layer="QA_PIXEL file",
        scene=scene["satellite"] + scene["path_row"] if scene else "",
        location=location,
    )
    if product and not is_level2:
        uncoded = [replace(band, coding=None) for band in bands]
        return replace(sensor, bands=uncoded, refusal=_NOT_LEVEL_2)
    if not instrument:
        return replace(sensor, note=_SATELLITE_UNKNOWN)
    if location and not header:
        return replace(sensor, note=_NO_HEADER)
    return sensor


def _satellite(evidence: Evidence) -> int | None:
    """Its number, if a name tells it."""
    named = evidence.find(_SATELLITE)
    if not named:
        return None
    (number,) = (group for group in named.groups() if group)
    return int(number)


def _instrument(satellite: int | None, evidence: Evidence) -> str:
    """Either "oli" or "tm": by the satellite, else by the scene's layers or date; else empty."""
    if satellite:
        return "oli" if satellite >= 8 else "tm"
    day = evidence.day
    if evidence.find_nearby("sr_b6|st_b10|qa_aerosol") or (day and day > _LAST_THEMATIC_MAPPER):
        return "oli"
    if evidence.find_nearby("st_b6|cloud_qa|atmos_opacity") or (day and day < _FIRST_OLI):
        return "tm"
    return ""


def _is_collection2_level2(product: re.Match[str]) -> bool:
    return product["collection"] == "02" and not product["level"].startswith("l1")


def _header(location: str) -> str:
    """The path of the scene's MTL file; empty if it has none."""
    for ending in ("txt", "TXT", "xml", "json"):
        path = f"{location}_MTL.{ending}"
        if files.exists(path):
            return path
    return ""


@lru_cache(maxsize=64)
def _bands(
    instrument: str, is_level2: bool, is_original: bool, header: str, stamp: str
) -> list[BandFacts]:
    """Each band twice: under its Level-2 name, such as SR_B4, and under its number alone.

    `stamp` keeps a changed header from being answered out of the cache.
    """
    text = files.read_text(header) if header else ""
    bands = []
    for number, (common, wavelength) in _BANDS[instrument].items():
        if common == "thermal":
            name = f"ST_B{number}"
            unit = KELVIN
            coding = _stated_coding(_TEMPERATURE, text, header, quantity="TEMPERATURE", band=name)
        else:
            name = f"SR_B{number}"
            unit = REFLECTANCE
            usual = _REFLECTANCE if is_original else EXPORTED_REFLECTANCE
            coding = _stated_coding(usual, text, header, quantity="REFLECTANCE", band=str(number))
        by_name = BandFacts(
            pattern=name.lower(),
            names=(name, f"B{number}"),
            common=common,
            wavelength=wavelength,
            coding=coding,
            unit=unit,
        )
        by_number = replace(by_name, pattern=f"(sr_band|band_?|b)0?{number}")
        if not is_level2:  # every level has a B4, so the number does not tell the coding
            by_number = replace(by_number, names=(f"B{number}",), coding=None)
        bands += [by_name, by_number]
    return bands


def _stated_coding(usual: Coding, text: str, header: str, quantity: str, band: str) -> Coding:
    """`usual` with the scale and offset in an MTL file's `text`, which may be XML or JSON."""
    if not header:
        return usual
    # The file repeats the keys for Level-1 in another group.
    group = f"LEVEL2_SURFACE_{quantity}_PARAMETERS"
    found = re.search(rf"{group}(.*?)(?:{group}|\}})", text, re.DOTALL)
    if quantity == "TEMPERATURE" and not found:  # an L2SR scene has none
        return usual
    section = found[1] if found else ""

    def number(key: str) -> float:
        value = re.search(rf'{key}"?\s*[=>:]\s*"?([^"<\r\n]*)', section)
        stated = value[1].rstrip(", \t") if value else None
        return files.stated_number(stated, f"{key} in {group}", header)

    scale = number(f"{quantity}_MULT_BAND_{band}")
    if scale <= 0:
        raise InputError(f"{header} gives a scale of {scale:g}. Download it again.")
    return replace(usual, scale=scale, offset=number(f"{quantity}_ADD_BAND_{band}"))
