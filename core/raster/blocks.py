"""Reads stored values so that each block of a file is decoded about once, on any thread.

Neighbouring tiles need the same blocks when they have a margin, or when the file is in strips.
GDAL's own cache cannot share them, as it belongs to one thread's dataset.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .gdal_calls import reading
from .open_files import own_dataset
from .running.cache import Cache
from .window import Window

# Files that fit are kept whole for a second pass. Larger scenes need their memory for other things,
# and get room for three rows of blocks of two Sentinel-2 tiles.
_KEPT_BYTES, _KEPT_BYTES_OF_LARGE_SCENES = 288 * 2**20, 144 * 2**20
LARGE_SCENE_PIXELS = 2**25
_CHUNKS = Cache(_KEPT_BYTES)
_LEAST_CHUNK_PIXELS = 2**16
_LARGEST_CHUNK_PIXELS = 2**24
_BANDS_READ_TOGETHER = 16


class _BandStorage(NamedTuple):
    """How a band is stored. It is kept so that decoded blocks need no open file."""

    area: Window
    chunk: tuple[int, int]
    is_joint: bool
    is_kept: bool


_LAYOUTS: dict[tuple[str, str, int, bool], _BandStorage] = {}


def read_band(
    path: str, stamp: str, files: tuple[str, ...], index: int, window: Window, mask: bool = False
) -> np.ndarray:
    """Stored values of a band, or of its mask. `stamp` changes when any of the `files` does."""

    def source(is_joint: bool = False) -> Any:
        dataset = own_dataset(path, stamp, files)
        band = dataset.GetRasterBand(index)
        if is_joint:
            return dataset
        return band.GetMaskBand() if mask else band

    if not stamp:  # a file in memory, whose name may come back with other contents
        return _read(source(), path, window)
    layout = _LAYOUTS.get((path, stamp, index, mask))
    if layout is None:
        layout = _LAYOUTS[path, stamp, index, mask] = _layout(source(True), source(), mask)
    area, (width, height), is_joint, is_kept = layout
    if not is_kept:
        return _read(source(), path, window)
    if area.size > LARGE_SCENE_PIXELS:
        _CHUNKS.budget = _KEPT_BYTES_OF_LARGE_SCENES

    def decode(left: int, top: int) -> np.ndarray:
        return _decode(source(is_joint), path, Window(left, top, width, height) & area)

    values = None
    for top, rows, within_rows in _pieces(window.row, window.bottom, height):
        for left, columns, within_columns in _pieces(window.column, window.right, width):
            key = path, stamp, 0 if is_joint else index, mask, left, top
            stored = _CHUNKS.get(key, partial(decode, left, top))
            if values is None:
                values = np.empty(window.shape, stored.dtype)
            layer = stored[index - 1] if is_joint else stored
            values[rows, columns] = layer[within_rows, within_columns]
    return np.asarray(values)


def forget_blocks() -> None:
    _CHUNKS.clear()
    _LAYOUTS.clear()
    _CHUNKS.budget = _KEPT_BYTES


def _layout(dataset: Any, band: Any, is_mask: bool) -> _BandStorage:
    is_joint, (width, height) = not is_mask and _is_interleaved(dataset), _chunk_size(band)
    driver = dataset.GetDriver()
    is_kept = not (
        (driver and driver.ShortName in ("VRT", "SENTINEL2"))  # their blocks are not their files'
        or width * height > _LARGEST_CHUNK_PIXELS
        or (is_joint and dataset.RasterCount > _BANDS_READ_TOGETHER)
    )
    return _BandStorage(Window(0, 0, band.XSize, band.YSize), (width, height), is_joint, is_kept)


def _is_interleaved(dataset: Any) -> bool:
    """Whether decoding one band of a block decodes them all."""
    layout = dataset.GetMetadataItem("INTERLEAVE", "IMAGE_STRUCTURE")
    return dataset.RasterCount > 1 and layout == "PIXEL"


def _chunk_size(band: Any) -> tuple[int, int]:
    """Whole blocks, enough of them to be worth a call."""
    width, height = band.GetBlockSize()
    if width < band.XSize:
        width *= max(256 // width, 1)
    return width, height * 2 ** (_LEAST_CHUNK_PIXELS // (width * height) // 2).bit_length()


def _pieces(start: int, end: int, size: int) -> list[tuple[int, slice, slice]]:
    """Along one axis: each chunk's start, and what it shares with a span, in either's terms."""
    spans = [
        (at, max(at, start), min(at + size, end)) for at in range(start // size * size, end, size)
    ]
    return [(at, slice(a - start, b - start), slice(a - at, b - at)) for at, a, b in spans]


def _decode(source: Any, path: str, window: Window) -> np.ndarray:
    values = _read(source, path, window)
    source.FlushCache()
    return values


def _read(source: Any, path: str, window: Window) -> np.ndarray:
    with reading(path):
        values = source.ReadAsArray(window.column, window.row, window.width, window.height)
        if values is None:
            raise RuntimeError("a block cannot be decoded")
    return values
