"""Sentinel-2 Level-2A: a SAFE folder, or band files taken out of one."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from datetime import date

from ..errors import InputError
from . import files, layers
from .product import Channel, Product, UnsupportedProduct

_SAFE = re.compile(r"S2[A-D]_MSIL(1C|2A)_\d{8}T\d{6}_N(\d{4})_R\d{3}_T\w{5}_\d{8}T\d{6}")
_TILE = re.compile(r"T\d\d[A-Z]{3}_\d{8}T\d{6}(?=_(B\d[\dA]|SCL|AOT|WVP|TCI))")
_HEADER = "MTD_MSIL2A.xml"
# In the order of the header's band_id: each band's common name and centre in nanometres.
_BANDS = {
    "B01": ("coastal", 443), "B02": ("blue", 492), "B03": ("green", 560), "B04": ("red", 665),
    "B05": ("", 704), "B06": ("", 740), "B07": ("", 783), "B08": ("nir", 833), "B8A": ("", 865),
    "B09": ("", 945), "B10": ("", 1374), "B11": ("swir1", 1614), "B12": ("swir2", 2202),
}  # fmt: skip
_FIRST_WITH_OFFSET = date(2022, 1, 25)  # baseline 04.00
_OFFSET = -1000
_NOT_MEASURED = layers.any_value(0, 1)  # no data; saturated or defective
_CLOUDY = layers.any_value(3, 8, 9, 10)  # shadow; cloud of medium and high probability; cirrus


def locate(path: str) -> str | None:
    file = files.absolute(files.container(path))
    in_granule = re.match(r"(.+)[/\\]GRANULE[/\\](L2A|L1C|S2[A-D])_", file)
    if in_granule:
        return in_granule[1]
    folder = os.path.dirname(file)
    if file.endswith((".xml", ".safe")) and files.is_folder(files.joined(folder, "GRANULE")):
        return folder
    in_safe = re.match(rf"(.*{_SAFE.pattern}(\.SAFE)?)[/\\]", file)
    return in_safe[1] if in_safe else layers.locate_by_name(file, _TILE)


def read_product(location: str) -> Product:
    is_safe = files.is_folder(location)
    folder, name = os.path.split(location)
    paths = list(files.walk(location)) if is_safe else files.listing(folder)
    tile = _TILE.pattern if is_safe else re.escape(name)

    def finest_first(layer: str) -> list[str]:
        patterns = (re.compile(f"{tile}_{layer}_{metres}m") for metres in (10, 20, 60))
        return [path for pattern in patterns for path in layers.rasters_matching(paths, pattern)]

    found = {own: finest_first(own) for own in _BANDS}
    first = next((path for layer in found.values() for path in layer), None)
    if not first and ("MSIL1C" in name or layers.rasters_matching(paths, re.compile(tile + "_B"))):
        raise UnsupportedProduct(
            f"{location} is Sentinel-2 Level-1C, with no atmospheric correction or scene "
            "classification. Download the Level-2A product (MSIL2A)."
        )
    sensed = _TILE.search(os.path.basename(first)) if first else None
    period = layers.named_period(sensed[0] if sensed else location)
    if not first:
        return Product(location, "sentinel2", period, ())
    header = _header(location if is_safe else folder, "" if is_safe else name[7:])
    codings = _stated_codings(header) if header else _usual_codings(location, period.first)
    channels = []
    for (own, (common, wavelength)), coding in zip(_BANDS.items(), codings):
        names = "nir" if own == "B8A" and not found["B08"] else common, own
        channels += [layers.channel(path, names, wavelength, coding) for path in found[own]]
    classes = finest_first("SCL")
    offset = codings[0].offset
    no_header = f"{location} has no {_HEADER}; reflectance is taken as DN / 10000 {offset:+g}."
    return Product(
        location,
        "sentinel2",
        period,
        layers.in_order(channels),
        masks=layers.quality(classes, _NOT_MEASURED),
        clouds=layers.quality(classes, _CLOUDY),
        missing_clouds="" if classes else "SCL (scene classification) file",
        notes=() if header else (no_header,),
    )


def channels_in(path: str, product: Product) -> list[Channel]:
    """The bands of GDAL's `SENTINEL2_L2A:header:20m:EPSG_32629`, which is what QGIS loads."""
    size = re.search(r":(\d\dm):EPSG", path)
    channels = [
        one for one in product.channels if size and f"_{size[1]}" in os.path.basename(one.path)
    ]
    return replace(product, channels=channels).choose() if channels else []


def _header(folder: str, sensed: str) -> str:
    """Beside loose band files there may lie the header of another date."""
    path = files.joined(folder, _HEADER)
    return path if files.exists(path) and sensed in files.read_text(path) else ""


def _stated_codings(header: str) -> list[layers.Coding]:
    text = files.read_text(header)

    def number(tag: str, attribute: str = "") -> float:
        match = re.search(rf"<(?:\w+[:_])?{tag}\b[^>]*{attribute}[^>]*>([^<]*)</", text)
        return layers.stated_number(match[1] if match else None, tag, header)

    steps = number("BOA_QUANTIFICATION_VALUE")
    if steps <= 0:
        raise InputError(f"{header} gives a quantification of {steps:g}. Download it again.")
    if "BOA_ADD_OFFSET" not in text and number("PROCESSING_BASELINE") < 4:
        return [_coding(steps, 0)] * len(_BANDS)
    identifiers = (rf"""band_id\s*=\s*["']{index}["']""" for index in range(len(_BANDS)))
    return [_coding(steps, number("BOA_ADD_OFFSET", identifier)) for identifier in identifiers]


def _usual_codings(location: str, day: date) -> list[layers.Coding]:
    named = _SAFE.search(os.path.basename(location))
    if not named and day < _FIRST_WITH_OFFSET:
        raise InputError(
            f"{location} has no {_HEADER}. Scenes before {_FIRST_WITH_OFFSET} exist both with and "
            "without an offset of 1000, and only that file tells which. Put it beside the band "
            "files, or keep them in their .SAFE folder."
        )
    has_offset = int(named[2]) >= 400 if named else True
    return [_coding(10000, _OFFSET * has_offset)] * len(_BANDS)


def _coding(steps: float, offset: float) -> layers.Coding:
    return layers.Coding(1 / steps, offset / steps, fills=(0, 65535))  # no data, saturated
