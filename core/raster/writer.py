"""The one raster writer: tiled, compressed GeoTIFF, with what the readers need to read it back."""

from __future__ import annotations

import colorsys
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from enum import Enum
from functools import partial
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array

from .. import VERSION
from ..dates import Period
from ..errors import InputError, OutputError
from ..outputs import Outputs, cannot_write, check_free_space
from ..progress import Progress
from .bands import Band, label
from .gdal_calls import failing_with, open_raster
from .grid import UNPLACED, Geometry, Grid
from .sources import Source
from .swath_store import (
    LAYERS_KEY,
    TIE_POINTS_KEY,
    Layers,
    append_layers,
    control_points,
    tie_point_metadata,
)
from .tiles import BLOCK_SIZE, Runner
from .window import MAX_PIXELS, Window

FORMAT_VERSION = 1
FORMAT_KEY = "TEMPOFUSE_FORMAT"
KIND_KEY = "TEMPOFUSE_KIND"
FIRST_DAY_KEY = "TEMPOFUSE_FIRST_DAY"
LAST_DAY_KEY = "TEMPOFUSE_LAST_DAY"
SOURCE_KEY = "TEMPOFUSE_SOURCE"
SERIES_KEY = "TEMPOFUSE_SERIES"
FINGERPRINT_KEY = "TEMPOFUSE_FINGERPRINT"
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
        Physical units are stored * scale + offset. The task gives physical units.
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
    scale: float = 1.0
    offset: float = 0.0

    @property
    def layers(self) -> Layers:
        return Layers.of(self.grid, self.bands, self.swath, self.extras)

    @property
    def expected_bytes(self) -> float:
        size = self.grid.window.size * len(self.bands) * np.dtype(self.dtype).itemsize
        coordinates = self.grid.window.size * _COORDINATE_BYTES if self.swath else 0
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


def check_size(grid: Grid, name: str) -> None:
    if grid.window.size > MAX_PIXELS:
        raise OutputError(
            f"The area of {name} comes to {grid.width} x {grid.height} pixels, above the limit of "
            f"{MAX_PIXELS:.0e}. Check that the inputs show one area, and clip them or set EXTENT."
        )


def check_rasters(files: Sequence[RasterFile], outputs: Outputs) -> None:
    """Refuse, before any work, rasters that could not be written."""
    for file in files:
        if not file.path.lower().endswith((".tif", ".tiff")):
            raise OutputError(f"{file.path}: rasters are written as GeoTIFF. End the name in .tif.")
        check_size(file.grid, file.path)
    outputs.check(*(file.path for file in files))
    if files:
        check_free_space(files[0].path, sum(file.expected_bytes for file in files))


def write_rasters(
    files: Sequence[RasterFile],
    task: Callable[[Window], Sequence[np.ndarray]],
    outputs: Outputs,
    runner: Runner,
    progress: Progress,
    tiles: Sequence[Window] | None = None,
) -> list[np.ndarray]:
    """Stream `task(window)`, one (band, row, column) array per file, into files on one grid.

    Returns whatever further arrays the task gave, such as counts.
    """
    rest: list[np.ndarray] = []
    check_rasters(files, outputs)
    if tiles is None:
        tiles = runner.tiles(files[0].grid.window, 3 * sum(len(file.bands) for file in files))
    asides = [outputs.stage(file.path) for file in files]
    layered = [(file, aside) for file, aside in zip(files, asides) if file.layers.sources]
    share = 0.6 if layered else 1
    with ExitStack() as exits:
        writers = [
            exits.enter_context(_Writer(file, aside, runner.workers))
            for file, aside in zip(files, asides)
        ]
        for window, arrays in runner.map(task, tiles, progress.part(0, share)):
            for writer, values in zip(writers, arrays):
                writer.write(window, values)
            rest += arrays[len(files) :]
    for file, writer in zip(files, writers):
        if writer.is_blank and file.kind in (Kind.IMAGE, Kind.FRACTION):
            progress.warn(f"{file.path} has no clear pixel: all of it is nodata.")
    for index, (file, aside) in enumerate(layered):
        part = progress.part(share, 1).step(index, len(layered))
        _write_layers(file, aside, outputs.scratch(file.path), runner, part)
    return rest


def _write_layers(
    file: RasterFile, aside: str, scratch: str, runner: Runner, progress: Progress
) -> None:
    layers = file.layers
    inner = RasterFile(file.path, Grid(file.grid.width, file.grid.height), layers.bands)
    tiles = runner.tiles(file.grid.window, 3 * len(inner.bands))
    with _Writer(inner, scratch, runner.workers) as writer:
        for window, (values,) in runner.map(layers.read, tiles, progress):
            writer.write(window, values)
    try:
        with failing_with(partial(cannot_write, file.path)):
            append_layers(aside, scratch)
    except OSError as error:
        raise cannot_write(file.path, error.strerror) from error


def written_metadata(path: str) -> dict[str, str]:
    """That of an earlier result; empty if there is none, or it cannot be read."""
    with suppress(InputError):
        return open_raster(path).GetMetadata() if os.path.isfile(path) else {}
    return {}


def is_whole(dataset: Any, path: str) -> bool:
    """Whether every block of a written raster lies within its file."""
    size = os.path.getsize(path)
    counts = (-(-side // BLOCK_SIZE) for side in (dataset.RasterXSize, dataset.RasterYSize))
    for index, column, row in np.ndindex(dataset.RasterCount, *counts):
        band, block = dataset.GetRasterBand(index + 1), f"{column}_{row}"
        span = [band.GetMetadataItem(f"BLOCK_{key}_{block}", "TIFF") for key in ("OFFSET", "SIZE")]
        if not all(span) or sum(map(int, span)) > size:
            return False
    return True


class _Writer:
    def __init__(self, file: RasterFile, aside: str, threads: int) -> None:
        self._file, self._aside, self.is_blank = file, aside, True
        self._guard = partial(failing_with, partial(cannot_write, file.path))
        is_float = np.dtype(file.dtype).kind == "f"
        appended = 8 * file.grid.window.size * len(file.layers.sources)
        options = [
            "TILED=YES",
            f"BLOCKXSIZE={BLOCK_SIZE}",
            f"BLOCKYSIZE={BLOCK_SIZE}",
            "INTERLEAVE=BAND",
            "COMPRESS=DEFLATE",
            "ZLEVEL=1",
            f"PREDICTOR={3 if is_float else 1}",
            f"BIGTIFF={'YES' if appended > 2**30 else 'IF_SAFER'}",
            f"NUM_THREADS={threads}",  # compression overlaps with computing
        ]
        if len(file.bands) > 1:
            options.append("PHOTOMETRIC=MINISBLACK")
        with self._guard():
            self._dataset = gdal.GetDriverByName("GTiff").Create(
                aside,
                file.grid.width,
                file.grid.height,
                len(file.bands),
                gdal_array.NumericTypeCodeToGDALTypeCode(np.dtype(file.dtype).type),
                options,
            )
            if self._dataset is None:
                raise RuntimeError("the file cannot be created")
            _describe(self._dataset, file)

    def write(self, window: Window, values: np.ndarray) -> None:
        self.is_blank = self.is_blank and bool(np.isnan(values).all())
        if (self._file.scale, self._file.offset) != (1, 0):
            values = _stored(values, self._file)
        if values.dtype.kind == "f" and not np.isnan(self._file.nodata):
            values = np.where(np.isnan(values), self._file.nodata, values)
        values = values.astype(self._file.dtype, copy=False).reshape(-1, *window.shape)
        with self._guard():
            for index, layer in enumerate(values, 1):
                band = self._dataset.GetRasterBand(index)
                band.WriteArray(layer, window.column, window.row)
                band.FlushCache()

    def __enter__(self) -> _Writer:
        return self

    def __exit__(self, kind: type | None, *details: object) -> None:
        with suppress(*([OutputError] if kind else [])), self._guard():
            try:
                if kind is None:
                    self._dataset.FlushCache()
            finally:
                self._dataset = None
            # With GDAL's exceptions on, a failure in closing is lost, and `Close` would crash.
            if kind is None and not (
                (written := gdal.Open(self._aside)) and is_whole(written, self._aside)
            ):
                raise RuntimeError("it was cut short")


def _stored(values: np.ndarray, file: RasterFile) -> np.ndarray:
    """Physical values as the file stores them; in a whole type, rounded and kept off `nodata`."""
    values = (values.astype(float) - file.offset) / file.scale
    if np.dtype(file.dtype).kind == "f":
        return values
    limits = np.iinfo(file.dtype)
    values = np.clip(np.round(values), limits.min, limits.max)
    values[values == file.nodata] += -1 if file.nodata == limits.max else 1
    return values


def _describe(dataset: Any, file: RasterFile) -> None:
    if file.swath:
        dataset.SetGCPs(*control_points(file.swath))
    elif file.grid.transform != UNPLACED:
        dataset.SetGeoTransform(file.grid.transform)
    if file.grid.crs and not file.swath:
        dataset.SetProjection(file.grid.crs)
    metadata = {
        **{k: v for k, v in file.metadata.items() if k not in (LAYERS_KEY, TIE_POINTS_KEY)},
        **({} if file.swath else tie_point_metadata(file.extras)),
        FORMAT_KEY: str(FORMAT_VERSION),
        KIND_KEY: file.kind.value,
        "TIFFTAG_SOFTWARE": f"TempoFuse {VERSION}",
        **{f"{CLASS_KEY}{code}": name for code, name in file.classes.items()},
    }
    if file.period:
        metadata["DATE"] = str(file.period.middle)
        metadata[FIRST_DAY_KEY], metadata[LAST_DAY_KEY] = map(
            str, (file.period.first, file.period.last)
        )
    dataset.SetMetadata(metadata)
    for index, band in enumerate(file.bands):
        target = dataset.GetRasterBand(index + 1)
        target.SetDescription(label(file.bands, index))
        target.SetNoDataValue(float(file.nodata))
        if (file.scale, file.offset) != (1, 0):
            target.SetScale(file.scale)
            target.SetOffset(file.offset)
        facts = dict(band.metadata)
        if band.wavelength:
            facts.update(wavelength=f"{band.wavelength:g}", wavelength_units="nm")
        target.SetMetadata(facts)
        if band.unit:
            target.SetUnitType(band.unit)
    if file.classes and file.dtype in ("uint8", "uint16"):
        table = gdal.ColorTable()
        for position, code in enumerate(sorted(file.classes)):
            table.SetColorEntry(code, (*file.colours.get(code, class_colour(position)), 255))
        dataset.GetRasterBand(1).SetColorTable(table)
