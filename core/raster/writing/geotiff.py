"""One tiled GeoTIFF being written, with what the readers need to read it back."""

from __future__ import annotations

import os
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array

from ... import VERSION
from ...errors import InputError, OutputError
from ...outputs import cannot_write
from ..bands import label
from ..gdal_calls import failing_with, open_raster, without_exceptions
from ..grid import UNPLACED
from ..swaths.store import LAYERS_KEY, TIE_POINTS_KEY, control_points, tie_point_metadata
from ..tiles import BLOCK_SIZE
from ..window import Window
from .raster_file import (
    CLASS_KEY,
    FIRST_DAY_KEY,
    FORMAT_KEY,
    FORMAT_VERSION,
    KIND_KEY,
    LAST_DAY_KEY,
    Kind,
    RasterFile,
    class_colour,
)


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


def check_written(path: str) -> None:
    """Call it within `failing_with`, once the file is closed."""
    if not ((written := gdal.Open(path)) and is_whole(written, path)):
        raise RuntimeError("it was cut short")


class GeoTiff:
    def __init__(self, file: RasterFile, aside: str, threads: int, compress: bool = True) -> None:
        self._aside = aside
        self._guard = partial(failing_with, partial(cannot_write, file.path))
        appended = 8 * file.grid.window.size * len(file.layers.sources)
        is_large_draft = file.has_overviews and file.expected_bytes > 2**30
        options = [
            "TILED=YES",
            f"BLOCKXSIZE={BLOCK_SIZE}",
            f"BLOCKYSIZE={BLOCK_SIZE}",
            "INTERLEAVE=BAND",
            f"BIGTIFF={'YES' if appended > 2**30 or is_large_draft else 'IF_SAFER'}",
        ]
        # With overviews it is a draft, and is compressed when it is copied.
        if compress and not file.has_overviews:
            options += ["COMPRESS=DEFLATE", "ZLEVEL=1", f"PREDICTOR={_predictor(file)}"]
            options.append(f"NUM_THREADS={threads}")  # compression overlaps with computing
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
        """(band, row, column) stored values."""
        for index, layer in enumerate(values):
            self.write_band(index, window, layer)

    def write_band(self, index: int, window: Window, values: np.ndarray) -> None:
        """(row, column) stored values of one band, counted from 0."""
        with self._guard():
            band = self._dataset.GetRasterBand(index + 1)
            band.WriteArray(values, window.column, window.row)
            band.FlushCache()

    def __enter__(self) -> GeoTiff:
        return self

    def __exit__(self, kind: type | None, *details: object) -> None:
        if kind is not None:  # the first error is the one to tell
            with suppress(OutputError), self._guard():
                self._close()
            return
        with self._guard():
            try:
                self._dataset.FlushCache()
            finally:
                self._close()
            # Not every GDAL reports a failure in closing.
            check_written(self._aside)

    def _close(self) -> None:
        """`Close` would crash after a failed write."""
        with without_exceptions():
            self._dataset = None


def _predictor(file: RasterFile) -> int:
    if file.kind is Kind.SEASONS:  # whole days deflate as well without one, and faster
        return 1
    if np.dtype(file.dtype).kind == "f":
        return 3
    return 2 if file.coding.is_scaled else 1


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
        if file.coding.is_scaled:
            target.SetScale(file.scale[index] if isinstance(file.scale, tuple) else file.scale)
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
