"""Landsat 4 to 9, Collection 2 Level-2: one GeoTIFF per band, QA_PIXEL and the MTL file."""

from __future__ import annotations

import os
import re

from ..errors import InputError
from . import files, layers
from .product import Product, UnsupportedProduct

_SCENE = re.compile(r"L[COTEM]0\d_L[12]\w\w_\d{6}_\d{8}_\d{8}_\d\d_(T1|T2|RT)", re.IGNORECASE)
_SUPPORTED = re.compile(r"L[COTE]0[45789]_L2S[PR]_\w{24}_02_", re.IGNORECASE)
# Each band's common name and centre in nanometres, by its number.
_THEMATIC_MAPPER = {
    1: ("blue", 485), 2: ("green", 560), 3: ("red", 660), 4: ("nir", 835),
    5: ("swir1", 1650), 7: ("swir2", 2215),
}  # fmt: skip
_OLI = {
    1: ("coastal", 443), 2: ("blue", 482), 3: ("green", 561), 4: ("red", 655), 5: ("nir", 865),
    6: ("swir1", 1609), 7: ("swir2", 2201),
}  # fmt: skip
# The MTL repeats these keys for Level-1 with other values, so they are sought in their own group.
_GROUPS = {
    "REFLECTANCE": ("LEVEL2_SURFACE_REFLECTANCE_PARAMETERS", 2.75e-5, -0.2),
    "TEMPERATURE": ("LEVEL2_SURFACE_TEMPERATURE_PARAMETERS", 0.00341802, 149.0),
}
_CLOUDY = layers.any_bit(1, 2, 3, 4)  # dilated cloud, cirrus, cloud, shadow


def locate(path: str) -> str | None:
    return layers.locate_by_name(path, _SCENE)


def read_product(location: str) -> Product:
    scene = os.path.basename(location)
    if not _SUPPORTED.match(scene):
        raise UnsupportedProduct(
            f"{location} is not Landsat Collection 2 Level-2, so its scale and clouds are not "
            "known. Download the scene whose name holds _L2SP_ and _02_."
        )
    satellite = int(scene[3])
    bands, thermal, centre = (_OLI, 10, 10895) if satellite > 7 else (_THEMATIC_MAPPER, 6, 11450)
    header = _Header(location)
    channels = []
    for number, (common, wavelength) in bands.items():
        for path in layers.layer_files(location, f"SR_B{number}"):
            names = common, f"SR_B{number}", f"B{number}"
            coding = header.coding("REFLECTANCE", str(number))
            channels.append(layers.channel(path, names, wavelength, coding))
    for path in layers.layer_files(location, f"ST_B{thermal}"):
        names = "thermal", f"ST_B{thermal}", f"B{thermal}"
        coding = header.coding("TEMPERATURE", f"ST_B{thermal}")
        channels.append(layers.channel(path, names, centre, coding, "K"))
    pixel_quality = layers.layer_files(location, "QA_PIXEL")
    no_header = f"{location} has no MTL file; the standard Collection 2 scale and offset are used."
    return Product(
        location,
        f"landsat{satellite}",
        layers.named_period(location),
        layers.in_order(channels),
        masks=layers.quality(pixel_quality, layers.any_bit(0)),
        clouds=layers.quality(pixel_quality, _CLOUDY),
        missing_clouds="" if pixel_quality else "QA_PIXEL file",
        notes=() if header.path else (no_header,),
    )


class _Header:
    """The MTL file, as text, XML or JSON."""

    def __init__(self, location: str) -> None:
        paths = (f"{location}_MTL.{ending}" for ending in ("txt", "TXT", "xml", "json"))
        self.path = next(filter(files.exists, paths), "")
        self._text = files.read_text(self.path) if self.path else ""

    def coding(self, quantity: str, band: str) -> layers.Coding:
        group, scale, offset = _GROUPS[quantity]
        if self.path:
            scale, offset = (
                self._number(group, f"{quantity}_{part}_BAND_{band}") for part in ("MULT", "ADD")
            )
            if scale <= 0:
                raise InputError(f"{self.path} gives a scale of {scale:g}. Download it again.")
        return layers.Coding(
            scale, offset, fills=(0,), largest=400 if quantity == "TEMPERATURE" else 10
        )

    def _number(self, group: str, key: str) -> float:
        section = re.search(rf"{group}(.*?)(?:{group}|\}})", self._text, re.DOTALL)
        value = section and re.search(rf'{key}"?\s*[=>:]\s*"?([^"<\r\n]*)', section[1])
        text = value[1].rstrip(", \t") if value else None
        return layers.stated_number(text, f"{key} in {group}", self.path)
