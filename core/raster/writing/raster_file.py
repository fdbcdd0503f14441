"""What a raster that is to be written holds, and the keys under which it says so."""

from __future__ import annotations

import colorsys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from ...dates import Period
from ..bands import Band
from ..grid import Geometry, Grid
from ..sources import Source
from ..swaths.store import Layers
from .coding import NumberFormat

FORMAT_VERSION = 1
FORMAT_KEY = "TEMPOFUSE_FORMAT"
KIND_KEY = "TEMPOFUSE_KIND"
FIRST_DAY_KEY = "TEMPOFUSE_FIRST_DAY"
LAST_DAY_KEY = "TEMPOFUSE_LAST_DAY"
SOURCE_KEY = "TEMPOFUSE_SOURCE"
SERIES_KEY = "TEMPOFUSE_SERIES"
FINGERPRINT_KEY = "TEMPOFUSE_FINGERPRINT"
FINE_DATES_KEY = "TEMPOFUSE_FINE_DATES"
COARSE_DATES_KEY = "TEMPOFUSE_COARSE_DATES"
YEAR_KEY = "TEMPOFUSE_YEAR"
CLASS_KEY = "TEMPOFUSE_CLASS_"
# Measured imagery deflates to about 0.7 of its size, less where there is no data.
_COMPRESSED_SHARE = 0.5
_COORDINATE_BYTES = 12
Colour = tuple[int, int, int]


class Kind(Enum):
    """What a raster holds, which decides how it is drawn."""

    IMAGE = "image"
    FRACTION = "fraction"
    ERROR = "error"
    CLASSES = "classes"
    SEASONS = "seasons"


@dataclass(frozen=True)
class RasterFile:
    """A raster to be written. NaN in the values becomes `nodata`.

    Parameters
    ----------
    classes, colours
        For a class map: the name and, optionally, the colour of each code.
    swath
        Where the pixels lie, if not on `grid`.
    extras
        Layers on `grid` that are kept with the bands, and come back as `Image.extras`.
    scale, offset
        As in `NumberFormat`. The task gives physical units.
    has_overviews
        Whether it is to be a cloud-optimised GeoTIFF, which cannot hold a swath's layers.
    """

    path: str
    grid: Grid
    bands: Sequence[Band]
    period: Period | None = None
    kind: Kind = Kind.IMAGE
    metadata: Mapping[str, str] = field(default_factory=dict)
    dtype: str = "float32"
    nodata: float = np.nan
    classes: Mapping[int, str] = field(default_factory=dict)
    colours: Mapping[int, Colour] = field(default_factory=dict)
    swath: Geometry | None = None
    extras: Mapping[str, Source] = field(default_factory=dict)
    scale: float | tuple[float, ...] = 1.0
    offset: float = 0.0
    has_overviews: bool = False

    @property
    def coding(self) -> NumberFormat:
        return NumberFormat(self.dtype, self.nodata, self.scale, self.offset)

    @property
    def layers(self) -> Layers:
        return Layers.of(self.grid, self.bands, self.swath, self.extras)

    @property
    def expected_bytes(self) -> float:
        size = self.grid.window.size * len(self.bands) * np.dtype(self.dtype).itemsize
        coordinates = self.grid.window.size * _COORDINATE_BYTES if self.swath else 0
        if self.has_overviews:
            size += size // 3
        return size * (0.05 if self.kind is Kind.CLASSES else _COMPRESSED_SHARE) + coordinates


def class_file(
    path: str, grid: Grid, classes: Mapping[int, str], colours: Mapping[int, Colour] | None = None
) -> RasterFile:
    """A class map in the smallest type that leaves a value over for no data."""
    low, high = min(classes, default=1), max(classes, default=1)
    dtype, nodata = "int32", -(2**31)
    if low >= 0 and high < 65535:
        dtype, nodata = ("uint8", 255) if high < 255 else ("uint16", 65535)
    return RasterFile(
        path,
        grid,
        [Band("class")],
        kind=Kind.CLASSES,
        dtype=dtype,
        nodata=0 if low > 0 else nodata,
        classes=classes,
        colours=colours or {},
    )


def class_colour(position: int) -> Colour:
    """Well-separated colours for classes that bring none."""
    hue, value = (0.3 + 0.618034 * position) % 1, (0.85, 0.65)[position // 4 % 2]
    red, green, blue = (round(255 * part) for part in colorsys.hsv_to_rgb(hue, 0.6, value))
    return red, green, blue
