"""Sentinel-2 Level-2A. From baseline 04.00 its counts have an offset, which some tools remove."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from functools import lru_cache

from ...errors import InputError
from ...raster.gdal_calls import stamp_of
from ..expanding import files
from .sentinel2_offset import EARTH_ENGINE_ID, OFFSET, Origin, presume
from .table import (
    BandFacts,
    Coding,
    Evidence,
    QualityFacts,
    Sensor,
    any_bit,
    any_value,
    find,
    words,
)

_SAFE = r"s2[a-d]_msil(?:1c|2a)_\d{8}t\d{6}_n\d{4}_r\d{3}_t\w{5}_\d{8}t\d{6}"
_TILE = r"t\d\d[a-z]{3}_\d{8}t\d{6}(?=_(?:b\d[\da]|scl|aot|wvp|tci|pvi)(?![a-z\d]))"
_MARKS = (
    rf"s2[a-d]?|sen2|sentinel_?2[a-d]?|{_TILE}|{EARTH_ENGINE_ID}|boa_quantification_value"
    r"|b\d+a?__central_wavelength|b8a|scl|qa60|msk_cldprb"
)
_HEADER = "MTD_MSIL2A.xml"
# In the order of the header's band_id: each band's common name and centre in nanometres.
_BANDS = {
    "01": ("coastal", 443), "02": ("blue", 492), "03": ("green", 560), "04": ("red", 665),
    "05": ("", 704), "06": ("", 740), "07": ("", 783), "08": ("nir", 833), "8A": ("nir", 865),
    "09": ("", 945), "10": ("", 1374), "11": ("swir1", 1614), "12": ("swir2", 2202),
}  # fmt: skip
_RESOLUTION = "(_[126]0m)?"
# Shadow, cloud of medium and high probability, cirrus; no data, saturated or defective.
SCENE_CLASSES = QualityFacts(
    f"scl{_RESOLUTION}|(quality_)?scene_classification",
    clouds=any_value(3, 8, 9, 10),
    gaps=any_value(0, 1),
)
_QUALITY = (
    SCENE_CLASSES,
    QualityFacts("qa60", clouds=any_bit(10, 11)),
    QualityFacts("msk_classi_opaque", clouds=any_value(1)),
    QualityFacts("msk_classi_cirrus", clouds=any_value(1)),
)
_OTHERS = r"aot|wvp|tci(_[rgb])?|pvi|cld|snw|clp|qa[12]0|msk_(?!classi_(opaque|cirrus))\w+"
#: In a file's metadata, it settles the offset.
OFFSET_KEY = "BOA_ADD_OFFSET"
_LEVEL_1C = (
    "{} is Sentinel-2 Level-1C, with no atmospheric correction or scene classification. Download "
    "the Level-2A product (MSIL2A)."
)
_NO_HEADER = f"{{}} has no {_HEADER}, so its offset is taken from its name, date and dark pixels."


def recognise(clue: str, evidence: Evidence) -> Sensor | None:
    safe = _safe_folder(evidence.path)
    if not (safe or find(_MARKS, clue) or _has_its_band_numbers(clue)):
        return None
    location = safe or evidence.location(_TILE)
    if location:  # no folder's name overrules ESA's own
        evidence = replace(evidence, folder="", peers="")
    if evidence.find("hls([ls]30)?") or find("fmask", evidence.peers):
        return None
    tile = evidence.find(r"t(\d\d[a-z]{3})")
    sensor = Sensor(
        name="sentinel2",
        family="sentinel2",
        bands=coded_bands(None),
        quality=_QUALITY,
        others=_OTHERS,
        cloud_layer="SCL (scene classification) file",
        scene=tile[1] if tile else "",
        location=location,
    )
    if _is_level_1c(evidence, safe):
        return replace(sensor, refusal=_LEVEL_1C)
    if not location:
        # Earth Engine spells B04 as B4.
        origin = Origin.COPY if evidence.find_nearby(r"b0\d") else Origin.OTHER
        return replace(sensor, bands=bands_without_header(evidence, origin))
    if header := _header(location, is_safe=bool(safe)):
        codings = _stated_codings(header, stamp_of((header,)))
        return replace(sensor, bands=_bands(codings))
    note = "" if OFFSET_KEY in evidence.metadata else _NO_HEADER
    return replace(sensor, bands=bands_without_header(evidence, Origin.ESA), note=note)


def bands_without_header(evidence: Evidence, origin: Origin = Origin.COPY) -> list[BandFacts]:
    """The table of bands, with the offset that the file's names and metadata suggest."""
    stated = evidence.metadata.get(OFFSET_KEY)
    if stated in ("0", str(OFFSET)):
        return coded_bands(_coding(int(stated)))
    product = find(_SAFE, words(evidence.path))
    names = " ".join([*evidence.own, product[0] if product else ""])
    presumed = presume(evidence.metadata, names, evidence.day, origin)
    is_untouched = origin is Origin.ESA and evidence.path.lower().endswith(".jp2")
    if is_untouched and not presumed.is_guess:
        presumed = replace(presumed, dark_share=None)  # JPEG 2000 is slow to sample
    coding = replace(_coding(presumed.offset), presumed=presumed)
    return coded_bands(coding)


def coded_bands(coding: Coding | None) -> list[BandFacts]:
    """The table of bands, with one coding for all."""
    return _bands((coding,) * len(_BANDS))


def _has_its_band_numbers(names: str) -> bool:
    """No other sensor's B4 and B8 come without its B6 and B7, or with a B12 but no B10."""
    numbers = {int(number) for number in re.findall(r"(?<![a-z\d])b(\d+)(?![a-z\d])", names)}
    if not numbers.issuperset({4, 8}):
        return False
    if 10 in numbers or 13 in numbers:
        return False
    return 12 in numbers or numbers.isdisjoint({6, 7})


def _is_level_1c(evidence: Evidence, safe: str) -> bool:
    # Level-2A's band files end in their resolution, such as _10m.
    has_no_resolution = find(rf"{_TILE}_b\w\w$", evidence.file)
    return bool(has_no_resolution or evidence.find("(msi)?l1c") or "msil1c" in safe.lower())


def _safe_folder(path: str) -> str:
    """The product's .SAFE folder, whatever it is called now; empty for a file outside one."""
    file = files.absolute(path)
    if in_granule := re.match(r"(.+)[/\\]GRANULE[/\\](L2A|L1C|S2[A-D])_", file):
        return in_granule[1]
    folder = os.path.dirname(file)
    is_header = file.endswith((".xml", ".safe"))
    if is_header and files.is_folder(files.joined(folder, "GRANULE")):
        return folder
    return ""


def _header(location: str, is_safe: bool) -> str:
    """The path of the scene's MTD_MSIL2A.xml; empty if it has none."""
    if is_safe:
        path = files.joined(location, _HEADER)
        return path if files.exists(path) else ""
    folder, name = os.path.split(location)
    path = files.joined(folder, _HEADER)
    # Beside loose band files there may lie the header of another date.
    sensing_time = name[len("T31UFS_") :]
    if files.exists(path) and sensing_time in files.read_text(path):
        return path
    return ""


@lru_cache(maxsize=64)
def _bands(codings: tuple[Coding | None, ...]) -> list[BandFacts]:
    return [
        BandFacts(
            pattern=f"b0?{number.lstrip('0').lower()}{_RESOLUTION}",
            names=(f"B{number}",),
            common=common,
            wavelength=wavelength,
            coding=coding,
        )
        for (number, (common, wavelength)), coding in zip(_BANDS.items(), codings)
    ]


@lru_cache(maxsize=64)
def _stated_codings(header: str, stamp: str) -> tuple[Coding, ...]:
    """Each band's, by the header. `stamp` keeps a changed one from being answered from cache."""
    text = files.read_text(header)

    def number(tag: str, attribute: str = "") -> float:
        match = re.search(rf"<(?:\w+[:_])?{tag}\b[^>]*{attribute}[^>]*>([^<]*)</", text)
        return files.stated_number(match[1] if match else None, tag, header)

    quantification = number("BOA_QUANTIFICATION_VALUE")
    if quantification <= 0:
        raise InputError(
            f"{header} gives a quantification of {quantification:g}. Download it again."
        )
    if "BOA_ADD_OFFSET" not in text and number("PROCESSING_BASELINE") < 4:
        return (_coding(0, quantification),) * len(_BANDS)
    codings = []
    for band_id in range(len(_BANDS)):
        offset = number("BOA_ADD_OFFSET", attribute=rf"""band_id\s*=\s*["']{band_id}["']""")
        codings.append(_coding(offset, quantification))
    return tuple(codings)


def _coding(offset: float, quantification: float = 10000) -> Coding:
    """For reflectance = (count + offset) / quantification."""
    return Coding(
        scale=1 / quantification,
        offset=offset / quantification,
        fills=(0, 65535),  # no data, saturated
    )
