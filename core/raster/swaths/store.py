"""Keeps a raster's coordinates, angles and flags inside its own GeoTIFF.

They form a second GeoTIFF, appended to the first, whose metadata says at which bytes. Other
programs see only the bands, and the file can be moved or renamed on its own. Tie points on a
regular grid are few, and go into the metadata itself.
"""

from __future__ import annotations

import json
import os
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from osgeo import gdal

from ...errors import InputError
from ..bands import Band
from ..gdal_calls import files_of, open_raster, read_bytes, stamp_of
from ..grid import UNPLACED, Geometry, Grid, reproject, spatial_reference
from ..image import Image
from ..open_files import release_blocks
from ..sources import FileBand, Source, read_on
from ..window import Window
from .geometry import Swath
from .layers import NUMBER_KEY, PIXEL_FLUX, ArraySource, TiePoints

LAYERS_KEY = "TEMPOFUSE_LAYERS"
TIE_POINTS_KEY = "TEMPOFUSE_TIE_POINTS"
_SWATH_LAYERS = ("longitude", "latitude", "repeats")
_REMAINDER = " remainder"
_CONTROL_POINTS = 11
# Farther from its central meridian, a UTM zone bends the swath more than QGIS can follow.
_UTM_DEGREES = 6
_UTM_LATITUDE = 80
_TIFF_SIGNATURES = (b"II*\0", b"II+\0", b"MM\0*", b"MM\0+")


@dataclass(frozen=True)
class Layers:
    """Layers to be stored as Float32. One that is Float64 takes a second band for the rest."""

    grid: Grid
    sources: Mapping[str, Source]

    @classmethod
    def of(
        cls, grid: Grid, bands: Sequence[Band], swath: Geometry | None, extras: Mapping[str, Source]
    ) -> Layers:
        used_fluxes = {PIXEL_FLUX + dict(band.metadata).get(NUMBER_KEY, "") for band in bands}
        sources = {}
        for name, source in extras.items():
            is_unused_flux = name.startswith(PIXEL_FLUX) and name not in used_fluxes
            goes_in_metadata = not swath and _is_in_memory(source)
            if not (is_unused_flux or goes_in_metadata):
                sources[name] = source
        if isinstance(swath, Swath):
            for name, own in zip(_SWATH_LAYERS, (swath.longitude, swath.latitude, swath.repeats)):
                if own:
                    sources[name] = _Relabelled(own, read_grid=swath.grid, grid=grid)
        return cls(grid, sources)

    @property
    def bands(self) -> list[Band]:
        return [Band(name) for name in self._named(Window(0, 0, 1, 1))]

    def read(self, window: Window) -> list[np.ndarray]:
        layers = np.stack(list(self._named(window).values()))
        release_blocks()
        return [layers]

    def _named(self, window: Window) -> dict[str, np.ndarray]:
        layers = {}
        for name, source in self.sources.items():
            values = read_on(source, self.grid, window)
            layers[name] = values.astype(np.float32, copy=False)
            if values.dtype == np.float64:
                layers[name + _REMAINDER] = (values - layers[name]).astype(np.float32)
        return layers


def append_layers(raster: str, layers: str) -> None:
    """Move the file `layers` to the end of the GeoTIFF `raster`, and note where it lies."""
    start, size = os.path.getsize(raster), os.path.getsize(layers)
    with open(layers, "rb") as source, open(raster, "ab") as target:
        shutil.copyfileobj(source, target, 2**22)
    os.remove(layers)
    dataset = gdal.OpenEx(raster, gdal.OF_RASTER | gdal.OF_UPDATE | gdal.OF_VERBOSE_ERROR)
    if dataset is None:
        raise RuntimeError("it cannot be reopened")
    dataset.SetMetadataItem(LAYERS_KEY, f"{start}_{size}")
    dataset.FlushCache()
    del dataset
    written = gdal.Open(raster)
    if not (written and written.GetMetadataItem(LAYERS_KEY)):
        raise RuntimeError("it was cut short")


def tie_point_metadata(extras: Mapping[str, Source]) -> dict[str, str]:
    """The metadata item that holds the tie points in memory among `extras`, if there are any.

    They keep their own grid, so that they still fit after another program clips or warps the file.
    """
    described = {
        name: {
            "grid": [ties.grid.width, ties.grid.height, ties.grid.transform, ties.grid.crs],
            "offset": ties.offset,
            "step": ties.step,
            "cyclic": ties.is_cyclic,
            "values": ties.table.read(ties.table.grid.window).tolist(),
        }
        for name, ties in extras.items()
        if isinstance(ties, TiePoints) and _is_in_memory(ties)
    }
    return {TIE_POINTS_KEY: json.dumps(described, separators=(",", ":"))} if described else {}


def control_points(swath: Geometry) -> tuple[list[Any], str]:
    """Points by which QGIS draws a swath, in a CRS in which its fitted polynomial holds well."""
    shares = np.linspace(0, 1, _CONTROL_POINTS)
    columns, rows = np.meshgrid(shares * swath.window.width, shares * swath.window.height)
    columns, rows = columns.ravel(), rows.ravel()
    to_map = swath.roughly_to_map if isinstance(swath, Swath) else swath.to_map
    longitudes, latitudes = to_map(columns, rows)
    crs = _local_crs(longitudes, latitudes)
    x, y = reproject(longitudes, latitudes, swath.crs, crs)
    points = [
        gdal.GCP(float(east), float(north), 0, float(column), float(row))
        for east, north, column, row in zip(x, y, columns, rows)
    ]
    return points, spatial_reference(crs).ExportToWkt()


def _local_crs(longitudes: np.ndarray, latitudes: np.ndarray) -> str:
    """The middle point's UTM zone if all fit in it; else azimuthal equidistant around it."""
    middle = len(longitudes) // 2
    longitude, latitude = longitudes[middle], latitudes[middle]
    zone = int((longitude + 180) // 6) % 60 + 1
    central_meridian = 6 * zone - 183
    from_meridian = (longitudes - central_meridian + 180) % 360 - 180
    if np.abs(from_meridian).max() < _UTM_DEGREES and np.abs(latitudes).max() < _UTM_LATITUDE:
        hemisphere = 32600 if latitude >= 0 else 32700
        return f"EPSG:{hemisphere + zone}"
    return f"+proj=aeqd +lon_0={longitude:.2f} +lat_0={latitude:.2f} +datum=WGS84"


def with_stored_layers(image: Image, dataset: Any, path: str) -> Image:
    """The image of a raster that TempoFuse wrote, with the swath and extras that it was given."""
    extras = _tie_points(dataset, path)
    extras.update(_appended(dataset, path))
    longitude, latitude, repeats = (extras.pop(name, None) for name in _SWATH_LAYERS)
    is_unplaced = image.grid.transform == UNPLACED
    if longitude and latitude and is_unplaced:
        image = replace(image, swath=Swath(image.grid, longitude, latitude, repeats, name=path))
    elif is_unplaced and dataset.GetGCPCount() and dataset.GetMetadataItem(LAYERS_KEY):
        raise InputError(
            f"{path} is a swath that has lost its pixels' coordinates, as happens when another "
            "program converts or clips it. Use the file that TempoFuse wrote, or import it again."
        )
    return replace(image, extras=extras)


@dataclass(frozen=True)
class _Relabelled:
    """A source's values on `read_grid`, offered under another grid of the same size."""

    source: Source
    read_grid: Grid
    grid: Grid

    @property
    def files(self) -> tuple[str, ...]:
        return self.source.files

    def read(self, window: Window) -> np.ndarray:
        return read_on(self.source, self.read_grid, window)


@dataclass(frozen=True)
class _Sum:
    """A Float64 layer, from the two Float32 bands that it was stored as."""

    first: FileBand
    remainder: FileBand

    @property
    def grid(self) -> Grid:
        return self.first.grid

    @property
    def files(self) -> tuple[str, ...]:
        return self.first.files

    def read(self, window: Window) -> np.ndarray:
        return self.first.read(window).astype(float) + self.remainder.read(window)


def _is_in_memory(source: Source) -> bool:
    return isinstance(source, TiePoints) and isinstance(source.table, ArraySource)


def _appended(dataset: Any, path: str) -> dict[str, Source]:
    """The appended layers by name. Another program's copy has the note but not the layers."""
    span = re.fullmatch(r"(?P<start>\d+)_\d+", dataset.GetMetadataItem(LAYERS_KEY) or "")
    if not span or dataset.GetDriver().ShortName != "GTiff":
        return {}
    if read_bytes(path, int(span["start"]), 4) not in _TIFF_SIGNATURES:
        return {}
    inner_path = f"/vsisubfile/{span[0]},{path}"
    inner = open_raster(inner_path)
    files = files_of(dataset)
    grid = Grid.of(dataset)
    bands = {}
    for number in range(1, inner.RasterCount + 1):
        name = inner.GetRasterBand(number).GetDescription()
        bands[name] = FileBand(inner_path, number, grid, files, stamp_of(files))
    layers: dict[str, Source] = {}
    for name, band in bands.items():
        if not name.endswith(_REMAINDER):
            remainder = bands.get(name + _REMAINDER)
            layers[name] = _Sum(band, remainder) if remainder else band
    return layers


def _tie_points(dataset: Any, path: str) -> dict[str, Source]:
    """Those that `tie_point_metadata` described."""
    found: dict[str, Source] = {}
    try:
        for name, ties in json.loads(dataset.GetMetadataItem(TIE_POINTS_KEY) or "{}").items():
            width, height, transform, crs = ties["grid"]
            found[name] = TiePoints(
                table=ArraySource.of(ties["values"]),
                grid=Grid(width, height, tuple(transform), crs),
                offset=tuple(ties["offset"]),
                step=tuple(ties["step"]),
                is_cyclic=ties["cyclic"],
            )
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"The {TIE_POINTS_KEY} of {path} is damaged. Make it again.") from error
    return found
