"""Harmonized Landsat and Sentinel-2, L30 and S30: one GeoTIFF per band, and Fmask."""

from __future__ import annotations

import os
import re

from . import layers
from .product import Product

_GRANULE = re.compile(r"HLS[._]([LS]30)[._]T\w{5}[._]\d{7}(T\d{6})?[._]v2[._]\d", re.IGNORECASE)
_REFLECTANCE = layers.Coding(0.0001, fills=(-9999,))
_CELSIUS = layers.Coding(0.01, fills=(-9999,), largest=100)
_SHARED = {
    "B01": ("coastal", 443),
    "B02": ("blue", 482),
    "B03": ("green", 561),
    "B04": ("red", 655),
}
_BANDS = {
    "L30": {
        **_SHARED, "B05": ("nir", 865), "B06": ("swir1", 1609), "B07": ("swir2", 2201),
        "B09": ("", 1373), "B10": ("", 10895), "B11": ("", 12005),
    },
    # B8A, not B08, is the band that is adjusted to Landsat's near infrared.
    "S30": {
        **_SHARED, "B05": ("", 705), "B06": ("", 740), "B07": ("", 783), "B08": ("", 842),
        "B8A": ("nir", 865), "B09": ("", 945), "B10": ("", 1375), "B11": ("swir1", 1609),
        "B12": ("swir2", 2201),
    },
}  # fmt: skip
_CLOUDY = layers.any_bit(0, 1, 2, 3)  # cirrus, cloud, next to cloud or shadow, shadow


def locate(path: str) -> str | None:
    return layers.locate_by_name(path, _GRANULE)


def read_product(location: str) -> Product:
    kind = os.path.basename(location)[4:7].upper()
    channels = []
    for own, (common, wavelength) in _BANDS[kind].items():
        coding = (_CELSIUS, "degC") if wavelength > 10000 else (_REFLECTANCE, layers.REFLECTANCE)
        for path in layers.layer_files(location, own):
            channels.append(layers.channel(path, (common, own), wavelength, *coding))
    fmask = layers.layer_files(location, "Fmask")
    return Product(
        location,
        f"hls_{kind.lower()}",
        layers.named_period(location),
        layers.in_order(channels),
        masks=layers.quality(fmask, layers.any_value(255)),
        clouds=layers.quality(fmask, _CLOUDY, unless=255),
        missing_clouds="" if fmask else "Fmask file",
    )
