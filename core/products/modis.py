"""MODIS land tiles: surface reflectance (09), vegetation indices (13) and NBAR (MCD43A4).

A granule is an HDF file, or a GeoTIFF per layer named after the granule.
"""

from __future__ import annotations

import os
import re
from dataclasses import replace

from ..raster.gdal_calls import open_raster
from ..raster.sources import Mask
from . import files, layers
from .product import Channel, Product, UnsupportedProduct

_DATED = re.compile(r"(M[OYC]D\d\d[A-Z]\w{1,2})[._]A\d{7}([._]h\d\dv\d\d)?", re.IGNORECASE)
_GRANULE = re.compile(r"M[OYC]D\d\d[A-Z]\w{1,2}\.A\d{7}\.h\d\dv\d\d\.\d{3}\.\d{13}")
_SUPPORTED = re.compile(r"M[OY]D(09(GA|GQ|A1|Q1)|13(Q1|A1|A2))|MCD43A4")
# Each band's common name and centre in nanometres, by its number.
_BANDS = {
    1: ("red", 645), 2: ("nir", 858), 3: ("blue", 469), 4: ("green", 555), 5: ("", 1240),
    6: ("swir1", 1640), 7: ("swir2", 2130),
}  # fmt: skip
_INDEX_PRODUCT_BANDS = {1: "red", 2: "NIR", 3: "blue", 7: "MIR"}
# The files' own scale_factor is 0.0001 in some products and 10000, a divisor, in others.
_REFLECTANCE = layers.Coding(0.0001, fills=(-28672,), valid_range=(-100, 16000))
_NADIR_REFLECTANCE = layers.Coding(0.0001, fills=(32767,), valid_range=(0, 32766))
_INDEX_REFLECTANCE = layers.Coding(0.0001, fills=(-1000,), valid_range=(0, 10000))
_INDEX = layers.Coding(0.0001, fills=(-3000,), valid_range=(-2000, 10000))
# Cloudy or mixed; high cirrus; shadow; the internal cloud flag.
_CLOUDY_STATE = [(3, 1), (3, 2), (0x300, 0x300), *layers.any_bit(2, 10)]
_STATE = r"state_(1km|500m|250m)(_1)?"
_CLOUDY_SUMMARY, _NOT_PRODUCED = [(3, 2)], [(3, 3)]


def locate(path: str) -> str | None:
    file = files.container(path)
    if file.lower().endswith(".hdf"):
        return file if _identifier(file) else None
    location = layers.locate_by_name(file, _GRANULE)
    if location and files.exists(f"{location}.hdf"):
        return f"{location}.hdf"
    return location if layers.rasters_matching([file], _GRANULE) else None


def read_product(location: str) -> Product:
    identifier = _identifier(location)
    kind = re.split("[._]", identifier)[0].upper()
    if not _SUPPORTED.fullmatch(kind):
        raise UnsupportedProduct(
            f"{location} is {kind}, whose bands and quality layers are not known. Use MOD or MYD "
            "09GA, 09GQ, 09A1, 09Q1, 13Q1, 13A1 or 13A2, or MCD43A4."
        )
    empty = Product(location, kind, layers.named_period(identifier), ())
    complete = {"09": _surface_reflectance, "13": _indices, "43": _nadir_reflectance}[kind[3:5]]
    return complete(empty, _Granule(location))


class _Granule:
    """A granule's subdatasets and GeoTIFFs, by the names of their layers."""

    def __init__(self, location: str) -> None:
        self._layers: list[tuple[str, str]] = []
        if location.lower().endswith(".hdf"):
            for path, _ in open_raster(location).GetSubDatasets():
                self._layers.append((path.rpartition(":")[2].strip('"'), path))
        if granule := layers.locate_by_name(location, _GRANULE):
            for path in layers.layer_files(granule, ".+"):
                self._layers.append(
                    (os.path.basename(path).partition(os.path.basename(granule))[2], path)
                )

    def find(self, layer: str) -> list[str]:
        """Paths of the layer whose name ends in this pattern, with _ for a space."""
        pattern = re.compile(rf"(^|[._])({layer})($|\.|_\D\D)", re.IGNORECASE)
        return [path for name, path in self._layers if pattern.search(name.replace(" ", "_"))]

    def bands(self, own: str, coding: layers.Coding) -> list[Channel]:
        """The seven land bands, given a name such as `sur_refl_b0{}`."""
        channels = []
        for number, (common, wavelength) in _BANDS.items():
            name, short = own.format(number), f"B0{number}"
            for path in self.find(f"{name}(_1)?|{short}"):
                names = common, name, f"{name}_1", short
                channels.append(layers.channel(path, names, wavelength, coding))
        return layers.in_order(channels)


def _surface_reflectance(product: Product, granule: _Granule) -> Product:
    product = replace(product, channels=granule.bands("sur_refl_b0{}", _REFLECTANCE))
    if not product.sensor.endswith("GQ"):
        clouds = _state_clouds(granule)
        return replace(product, clouds=clouds, missing_clouds="" if clouds else "state layer")
    # The daily 250 m product leaves its cloud flags to the 500 m product of the same day.
    summary, companion = granule.find("QC_250m(_1)?"), _companion(product.name)
    state = _state_clouds(_Granule(companion)) if companion else ()
    note = (
        f"{product.name} flags few of its clouds itself. Put the {product.sensor[:3]}09GA file of "
        "the same day and tile into its folder to mask them all."
    )
    return replace(
        product,
        clouds=state + layers.quality(summary, _CLOUDY_SUMMARY),
        cloud_notes=() if state else (note,),
    )


def _state_clouds(granule: _Granule) -> tuple[Mask, ...]:
    return layers.quality(granule.find(_STATE), _CLOUDY_STATE, unless=65535)


def _companion(location: str) -> str | None:
    dated = _DATED.search(_identifier(location))
    wanted = dated[0].upper().replace("09GQ", "09GA") if dated else ""
    folder = os.path.dirname(location)
    paths = (path for path in files.listing(folder) if wanted in os.path.basename(path).upper())
    return next(filter(None, map(locate, paths)), None)


def _indices(product: Product, granule: _Granule) -> Product:
    channels = []
    for index in ("ndvi", "evi"):
        for path in granule.find(index):
            channels.append(layers.channel(path, (index, _own_name(path)), None, _INDEX))
    for number, own in _INDEX_PRODUCT_BANDS.items():
        common, wavelength = _BANDS[number]
        for path in granule.find(f"{own}_reflectance"):
            names = common, _own_name(path), f"{own} reflectance", f"B0{number}"
            channels.append(layers.channel(path, names, wavelength, _INDEX_REFLECTANCE))
    reliability, detailed = granule.find("pixel_reliability"), granule.find("VI_Quality")
    if reliability:  # its fill is -1, which GDAL before 3.7 reads as 255
        masks = layers.quality(reliability, layers.any_value(-1, 255))
        clouds = layers.quality(reliability, layers.any_value(3))
    else:
        masks = layers.quality(detailed, _NOT_PRODUCED)
        clouds = layers.quality(detailed, _CLOUDY_SUMMARY)
    missing = "" if clouds else "pixel reliability layer"
    return replace(
        product,
        channels=layers.in_order(channels),
        masks=masks,
        clouds=clouds,
        missing_clouds=missing,
    )


def _nadir_reflectance(product: Product, granule: _Granule) -> Product:
    """Made from clear days only, so it has no clouds; each band has a quality layer of its own."""
    channels = []
    for channel in granule.bands("Nadir_Reflectance_Band{}", _NADIR_REFLECTANCE):
        quality = granule.find(f"Mandatory_Quality_Band{channel.aliases[-1][-1]}")
        channels.append(replace(channel, masks=layers.quality(quality, layers.any_value(255))))
    return replace(product, channels=channels)


def _own_name(path: str) -> str:
    return path.rpartition(":")[2].strip('"') if files.container(path) != path else ""


def _identifier(location: str) -> str:
    """The granule's product, date and tile: from its name or, if it was renamed, its metadata."""
    match = _DATED.search(os.path.basename(location))
    if not match and files.exists(location):
        stated = open_raster(location).GetMetadataItem("LOCALGRANULEID")
        match = _DATED.search(stated or "")
    return match[0] if match else ""
