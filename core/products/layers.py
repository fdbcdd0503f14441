"""What the readers of products with one file, or subdataset, per band have in common."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from osgeo import gdal

from ..dates import Period, periods_in_name
from ..errors import InputError
from ..raster.bands import INDEX_NAMES, Band
from ..raster.gdal_calls import open_raster
from ..raster.sampling import sample_windows
from ..raster.sources import FileBand, Mask
from ..raster.writer import FORMAT_KEY
from .files import listing
from .product import REFLECTANCE, Channel

STANDARD_BANDS = ("ndvi", "blue", "green", "red", "nir", "swir1", "swir2")
_BAND_FILES = (".tif", ".tiff", ".jp2", ".vrt", ".img")


@dataclass(frozen=True)
class Coding:
    """How a product's whole numbers stand for physical values: stored * scale + offset.

    Parameters
    ----------
    largest
        A floating-point copy with no value above this is in physical units already.
    """

    scale: float
    offset: float = 0.0
    fills: tuple[float, ...] = ()
    valid_range: tuple[float, float] | None = None
    largest: float = 10.0

    def open(self, path: str) -> FileBand:
        dataset = open_raster(path)
        if dataset.RasterCount != 1:
            raise InputError(
                f"{path} is named as one band of a product, but has {dataset.RasterCount}. "
                "Rename it, or move it out of the product's folder."
            )
        stated = replace(FileBand.of(dataset, path), scale=1.0, offset=0.0)
        band = replace(stated, fills=tuple(dict.fromkeys(stated.fills + self.fills)))
        is_float = dataset.GetRasterBand(1).DataType in (gdal.GDT_Float32, gdal.GDT_Float64)
        if is_float and _level(band) <= self.largest:
            return replace(stated, fills=stated.fills + tuple(filter(None, self.fills)))
        return replace(band, scale=self.scale, offset=self.offset, valid_range=self.valid_range)


def channel(
    path: str,
    names: Sequence[str],
    wavelength: float | None,
    coding: Coding,
    unit: str = REFLECTANCE,
) -> Channel:
    """A band, by its common name (empty if it has none) and then the product's own."""
    name, *aliases = filter(None, names)
    band = Band(name, wavelength, "" if name in INDEX_NAMES else unit)
    return Channel(band, partial(coding.open, path), path, tuple(aliases), name in STANDARD_BANDS)


def in_order(channels: Iterable[Channel]) -> list[Channel]:
    """The standard bands from blue to infrared, then the others as they came."""
    places = {name: place for place, name in enumerate(STANDARD_BANDS)}
    return sorted(channels, key=lambda one: places.get(one.band.name, len(places)))


def quality(
    paths: Sequence[str], rules: Iterable[tuple[int, int]], unless: int | None = None
) -> tuple[Mask, ...]:
    """A mask from the first of these quality layers; none if there is none."""
    return tuple(
        Mask(FileBand.of(open_raster(path), path), tuple(rules), unless) for path in paths[:1]
    )


def any_bit(*bits: int) -> list[tuple[int, int]]:
    """Rules that hide a pixel where any of these bits is set."""
    return [(1 << bit, 1 << bit) for bit in bits]


def any_value(*values: int) -> list[tuple[int, int]]:
    return [(-1, value) for value in values]


def locate_by_name(path: str, identifier: re.Pattern[str]) -> str | None:
    """The product's identifier in the file's folder, if the file's name holds one."""
    name = os.path.basename(path)
    match = identifier.search(name)
    return path[: len(path) - len(name)] + match[0] if match else None


def layer_files(location: str, layer: str) -> list[str]:
    """The rasters beside `location` whose names go on with the pattern `layer`.

    Users' copies, such as `..._B4_clip.tif`, come after the product's own.
    """
    folder, identifier = os.path.split(location)
    pattern = re.compile(rf"{re.escape(identifier)}[._]+(?:{layer})(?![a-z\d])", re.IGNORECASE)
    return rasters_matching(listing(folder), pattern)


def rasters_matching(paths: Iterable[str], pattern: re.Pattern[str]) -> list[str]:
    rasters = [path for path in paths if path.lower().endswith(_BAND_FILES)]
    return sorted((path for path in rasters if pattern.search(os.path.basename(path))), key=len)


def is_users_own(path: str) -> bool:
    """Whether a raster that is named after a product is a stack, or one of our results."""
    if not path.lower().endswith(_BAND_FILES):
        return False
    dataset = open_raster(path)
    return dataset.RasterCount > 1 or bool(dataset.GetMetadataItem(FORMAT_KEY))


def named_period(location: str) -> Period:
    periods = periods_in_name(os.path.basename(location))
    if len(periods) != 1:
        raise InputError(f"The name of {location} holds no valid date. Restore its original name.")
    return periods[0]


def stated_number(text: str | None, key: str, path: str) -> float:
    """The number that a product's metadata gives for `key`, which must be there."""
    is_number = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", (text or "").strip())
    if not (text and is_number and math.isfinite(float(text))):
        found = "is missing" if text is None else f"is '{text.strip()}', not a number"
        raise InputError(f"{path}: {key} {found}. The file is damaged: download it again.")
    return float(text)


def _level(band: FileBand) -> float:
    """How large the band's values are; infinite if a sample of it shows none."""
    parts = [band.read(window).ravel() for window in sample_windows(band.grid.window, 400)]
    values = np.abs(np.concatenate(parts))
    values = values[values > 0]
    return float(np.percentile(values, 90)) if values.size else math.inf
