"""Single layers of pixels: a band of a file in physical units, and masks over it."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from osgeo import gdal

from ..errors import InputError
from .blocks import read_band
from .gdal_calls import files_of, on_disk, stamp_of
from .grid import Grid
from .pixel_map import pixel_map
from .window import Window

# Beyond any measurement: the float fill values that files so often fail to declare.
_HUGE = 1e30


class Source(Protocol):
    """One layer of values. Its repr must tell it from any other, since runs resume by it."""

    @property
    def grid(self) -> Grid: ...

    @property
    def files(self) -> tuple[str, ...]: ...

    def read(self, window: Window) -> np.ndarray:
        """Floats, with NaN for no data, for a window that lies inside `grid`."""


@dataclass(frozen=True)
class FileBand:
    """A band of a GDAL dataset: stored * scale + offset, with fills and masked pixels as NaN.

    Parameters
    ----------
    is_from_table
        Whether the scale comes from a sensor's table alone, for a file that a user exported.
    """

    path: str
    index: int
    grid: Grid
    files: tuple[str, ...] = field(repr=False)
    stamp: str
    scale: float = 1.0
    offset: float = 0.0
    fills: tuple[float, ...] = ()
    valid_range: tuple[float, float] | None = None
    has_mask: bool = False
    dtype: str = "float32"
    is_from_table: bool = field(default=False, repr=False)

    @classmethod
    def of(cls, dataset: Any, path: str, index: int = 1) -> FileBand:
        """The band as its file describes it. Product readers correct it with `replace`."""
        files = files_of(dataset) or tuple(filter(os.path.exists, [on_disk(path)]))
        _check_complete(dataset, path)
        return cls(path, index, Grid.of(dataset), files, stamp_of(files)).sibling(dataset, index)

    def sibling(self, dataset: Any, index: int) -> FileBand:
        """Another band of the same dataset."""
        band = dataset.GetRasterBand(index)
        fill, flags = band.GetNoDataValue(), band.GetMaskFlags()
        return replace(
            self,
            index=index,
            scale=band.GetScale() or _envi_number(dataset, "gain", index) or 1.0,
            offset=band.GetOffset() or _envi_number(dataset, "offset", index) or 0.0,
            fills=() if fill is None or np.isnan(fill) else (fill,),
            has_mask=not flags & (gdal.GMF_ALL_VALID | gdal.GMF_ALPHA) and flags != gdal.GMF_NODATA,
        )

    @property
    def stored_type(self) -> np.dtype:
        return self.read_stored(Window(0, 0, 1, 1)).dtype

    def read_stored(self, window: Window) -> np.ndarray:
        return read_band(self.path, self.stamp, self.files, self.index, window)

    def read(self, window: Window, out: np.ndarray | None = None) -> np.ndarray:
        stored = self.read_stored(window)
        is_float = stored.dtype.kind == "f"
        missing = np.abs(stored) > _HUGE if is_float else np.zeros(stored.shape, bool)
        for fill in self.fills:
            if abs(fill) < _HUGE:
                missing |= stored == (stored.dtype.type(fill) if is_float else _whole(fill))
        if self.valid_range:
            missing |= (stored < self.valid_range[0]) | (stored > self.valid_range[1])
        if self.has_mask:
            valid = read_band(self.path, self.stamp, self.files, self.index, window, mask=True)
            missing |= valid == 0
        with np.errstate(over="ignore"):
            values = stored.astype(self.dtype, copy=False) if out is None else out
            if out is not None:
                out[:] = stored
        if missing.any():
            values[missing] = np.nan
        if self.scale != 1:
            values *= self.scale
        if self.offset:
            values += self.offset
        return values

    def placed(self, grid: Grid) -> FileBand:
        return replace(self, grid=grid)


@dataclass(frozen=True)
class Mask:
    """Hides pixels by a quality layer. As a source, it is 1 where hidden and 0 elsewhere.

    Parameters
    ----------
    rules
        (bits, value) pairs: a pixel is hidden where `stored & bits == value` for any of them.
        Bits of -1 compare the whole number.
    unless
        The layer's fill value, if it has bits set that the rules would take for clouds.
    name
        What the log calls it.
    """

    layer: FileBand
    rules: tuple[tuple[int, int], ...]
    unless: int | None = None
    name: str = field(default="", repr=False)

    @property
    def grid(self) -> Grid:
        return self.layer.grid

    @property
    def files(self) -> tuple[str, ...]:
        return self.layer.files

    def read(self, window: Window) -> np.ndarray:
        stored = self.layer.read_stored(window)
        if stored.dtype.kind == "f":
            stored = np.ceil(np.nan_to_num(stored))
        stored = stored.astype(np.int64)
        hidden = np.zeros(stored.shape, bool)
        for bits, value in self.rules:
            hidden |= (stored & bits) == value
        if self.unless is not None:
            hidden &= stored != self.unless
        return hidden.astype(np.float32)


@dataclass(frozen=True)
class Masked:
    """A layer with masks of its own, for an image whose other bands have others."""

    source: Source
    masks: tuple[Source, ...]

    @property
    def grid(self) -> Grid:
        return self.source.grid

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(name for layer in (self.source, *self.masks) for name in layer.files)

    def read(self, window: Window) -> np.ndarray:
        values = self.source.read(window)
        for mask in self.masks:
            np.copyto(values, np.nan, where=read_on(mask, self.grid, window) > 0)
        return values


def read_into(out: np.ndarray, source: Source, grid: Grid, window: Window) -> None:
    """`read_on`, into a float32 array. A file's band on that very grid saves two passes."""
    inside = window & grid.window
    if inside and type(source) is FileBand and source.dtype == "float32" and source.grid == grid:
        if inside != window:
            out.fill(np.nan)
        source.read(inside, out=out[inside.within(window)])
    else:
        out[:] = read_on(source, grid, window)


def read_on(source: Source, grid: Grid, window: Window) -> np.ndarray:
    """A source's values for a window of any grid, NaN outside the source.

    Where the pixels do not coincide, each takes the value under its centre: none is invented.
    """
    offset = grid.offset_in(source.grid)
    if offset is not None:
        wanted = window.moved(*offset)
        present = wanted & source.grid.window
        if present == wanted:
            return source.read(wanted)
        part = source.read(present) if present else np.empty((0, 0), np.float32)
        values = np.full(window.shape, np.nan, part.dtype)
        if present:
            values[present.within(wanted)] = part
        return values
    mapping = pixel_map(grid, source.grid, window)
    present = mapping.bounds(window).grown(1) & source.grid.window
    if not present:
        return np.full(window.shape, np.nan, np.float32)
    bordered = np.pad(source.read(present), 1, constant_values=np.nan)
    columns, rows = (np.floor(axis + 1e-6).astype(np.intp) for axis in mapping.centres(window))
    return bordered[
        np.clip(rows - present.row + 1, 0, present.height + 1),
        np.clip(columns - present.column + 1, 0, present.width + 1),
    ]


def _check_complete(dataset: Any, path: str) -> None:
    """GDAL reads the missing end of a truncated ENVI file as zeros, without a word."""
    driver = dataset.GetDriver()
    header = dataset.GetMetadata("ENVI") if driver and driver.ShortName == "ENVI" else None
    if header is None or header.get("file_compression", "0") != "0":
        return
    value_bytes = gdal.GetDataTypeSize(dataset.GetRasterBand(1).DataType) // 8
    needed = dataset.RasterXSize * dataset.RasterYSize * dataset.RasterCount * value_bytes
    offset = header.get("header_offset", "0")
    needed += int(offset) if offset.isdecimal() else 0
    size = gdal.VSIStatL(dataset.GetFileList()[0]).size
    if size < needed:
        raise InputError(
            f"{path} is truncated: it has {size} of the {needed} bytes that its header "
            "describes. Download or export it again."
        )


def _envi_number(dataset: Any, kind: str, index: int) -> float | None:
    """GDAL 3.3 lists an ENVI header's gains and offsets, but does not apply them."""
    listed = dataset.GetMetadataItem(f"data_{kind}_values", "ENVI") or ""
    with suppress(ValueError, IndexError):
        return float(listed.strip("{}").split(",")[index - 1])
    return None


def _whole(value: float) -> float:
    """Integer arrays compare faster with an int."""
    return int(value) if float(value).is_integer() else value
