"""Reads stored values so that each block of a file is decoded about once, on any thread.

Neighbouring tiles need the same blocks when they have a margin, or when the file is in strips.
GDAL's own cache cannot share them, as it belongs to one thread's dataset.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .cache import Cache
from .gdal_calls import own_dataset, reading
from .window import Window

# Files that fit are kept whole for a second pass. Larger scenes need their memory for other things,
# and get room for three rows of blocks of two Sentinel-2 tiles.
_KEPT_BYTES, _KEPT_BYTES_OF_LARGE_SCENES = 288 * 2**20, 144 * 2**20
_LARGE_SCENE_PIXELS = 2**25
_CHUNKS = Cache(_KEPT_BYTES)
_LEAST_CHUNK_PIXELS = 2**16
_LARGEST_CHUNK_PIXELS = 2**24
_BANDS_READ_TOGETHER = 16


def read_band(path: str, stamp: str, index: int, window: Window, mask: bool = False) -> np.ndarray:
    """Stored values of a band, or of its mask. `stamp` changes when the file does."""
    dataset = own_dataset(path, stamp)
    band = dataset.GetRasterBand(index)
    band = band.GetMaskBand() if mask else band
    is_joint = not mask and _is_interleaved(dataset)
    width, height = _chunk_size(band)
    if (
        not stamp  # a file in memory, whose name may come back with other contents
        or dataset.GetDriver().ShortName == "VRT"  # its blocks are not its sources' blocks
        or width * height > _LARGEST_CHUNK_PIXELS
        or (is_joint and dataset.RasterCount > _BANDS_READ_TOGETHER)
    ):
        return _read(band, path, window)
    if band.XSize * band.YSize > _LARGE_SCENE_PIXELS:
        _CHUNKS.budget = _KEPT_BYTES_OF_LARGE_SCENES
    around = window.snapped(width, height) & Window(0, 0, band.XSize, band.YSize)

    def decode(left: int, top: int) -> np.ndarray:
        return _decode(
            dataset if is_joint else band, path, Window(left, top, width, height) & around
        )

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
    _CHUNKS.budget = _KEPT_BYTES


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
