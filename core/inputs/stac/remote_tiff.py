"""An area's part of a GeoTIFF on a server, by range requests.

GDAL's own /vsicurl/ cannot be cancelled, prints tokens in its errors and remembers refusals. So the
bytes are fetched here, and GDAL decodes them as a sparse file.
"""

from __future__ import annotations

import math
import os
import re
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from osgeo import gdal

from ...errors import InputError
from ...leftovers import remove
from ...outputs import cannot_write
from ...raster.derived import ground_spacing
from ...raster.gdal_calls import failing_with
from ...raster.grid import UNPLACED, Extent, Grid
from ...raster.tiles import BLOCK_SIZE, checkpoint
from ...raster.window import Window
from .access import Access
from .web import WebError, shown

_HEAD_BYTES, _PIECE_BYTES = 2**15, 2**23
# A gap this small costs less to fetch than another request does.
_GAP_BYTES = 2**12
_MOST_TAGS, _LARGEST_HEADER, _LARGEST_PART = 500, 2**25, 2**33
# The bytes of one value of each TIFF type.
_SIZES = {3: 2, 4: 4, 5: 8, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
_Span = tuple[int, int]


def fetch_part(url: str, access: Access, extent: Extent, metres: float, path: str) -> bool:
    """Write the stored values within `metres` of `extent` to `path`; false if there are none."""
    file = _SparseFile(url, access, f"{path}.bytes")
    try:
        os.makedirs(os.path.dirname(path), exist_ok=True)
        _fetch_header(file)
        with file.opened() as dataset:
            window = _window(Grid.of(dataset), extent, metres, url)
            spans = list(_blocks(dataset, window))
        if window:
            file.fetch(file.check_within(spans))
            with file.opened() as dataset:
                _copy(dataset, window, path)
        return bool(window)
    except OSError as error:
        raise cannot_write(path, error.strerror) from error
    finally:
        file.remove()


class _SparseFile:
    """The pieces of a remote file that were fetched, packed into one local file."""

    def __init__(self, url: str, access: Access, path: str) -> None:
        self.url, self._access, self._path = url, access, path
        self._pieces: list[tuple[int, int, int]] = []  # start, end, and where it is packed
        self._packed = self._size = 0

    def fetch(self, spans: Iterable[_Span]) -> None:
        wanted = _joined(span for span in spans if not self._holding(*span))
        if sum(end - start for start, end in wanted) > _LARGEST_PART:
            raise self.damaged("its part over the area is over 8 GB")
        for start, end in wanted:
            for first in range(start, end, _PIECE_BYTES):
                self._fetch(first, min(first + _PIECE_BYTES, end))

    def read(self, start: int, count: int) -> bytes:
        if not self._holding(start, start + count):
            self._fetch(start, start + max(count, _HEAD_BYTES))
        with self._at(start, count) as packed:
            return packed.read(count)

    def blank(self, start: int, count: int) -> None:
        self.read(start, count)
        with self._at(start, count) as packed:
            packed.write(bytes(count))

    @contextmanager
    def opened(self) -> Iterator[Any]:
        name = os.path.basename(self._path)
        regions = "".join(
            f'<SubfileRegion><Filename relative="1">{name}</Filename>'
            f"<DestinationOffset>{start}</DestinationOffset><SourceOffset>{place}</SourceOffset>"
            f"<RegionLength>{end - start}</RegionLength></SubfileRegion>"
            for start, end, place in self._pieces
        )
        with open(f"{self._path}.xml", "w", encoding="utf-8") as index:
            index.write(f"<VSISparseFile><Length>{self._size}</Length>{regions}</VSISparseFile>")
        sparse = f"/vsisparse/{self._path}.xml"
        with failing_with(lambda cause: self.damaged(cause.replace(sparse, "it"))):
            dataset = gdal.OpenEx(sparse, gdal.OF_RASTER, ["GTiff"], [], [f"{name}.xml"])
            if dataset is None:
                raise RuntimeError("GDAL cannot open it")
            yield dataset

    def damaged(self, cause: str) -> InputError:
        return InputError(f"{shown(self.url)} is not a usable GeoTIFF: {cause}")

    def remove(self) -> None:
        for path in (self._path, f"{self._path}.xml"):
            remove(path)

    def _holding(self, start: int, end: int) -> tuple[int, int, int] | None:
        return next((one for one in self._pieces if one[0] <= start and end <= one[1]), None)

    @contextmanager
    def _at(self, start: int, count: int) -> Iterator[Any]:
        if not (piece := self._holding(start, start + count)):
            raise self.damaged("it is cut short")
        with open(self._path, "r+b") as packed:
            packed.seek(piece[2] + start - piece[0])
            yield packed

    def _fetch(self, start: int, end: int) -> None:
        if self._holding(start, end):
            return
        if self._size and start >= self._size:
            raise self.damaged("it is cut short")
        answer = self._access.read(self.url, start, min(end, self._size or end))
        first, size = 0, len(answer.body)  # of a server that knows no ranges, and sends it all
        if answer.status == 206:
            stated = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", answer.headers.get("Content-Range", ""))
            first, size = map(int, stated.groups()) if stated else (-1, 0)
        if first not in (0, start) or first + len(answer.body) < min(end, size):
            raise WebError(self.url, "sent other bytes than were asked for", answer.status)
        if self._size not in (0, size):
            raise WebError(self.url, "changed while it was read", answer.status)
        with open(self._path, "ab") as packed:
            packed.write(answer.body)
        self._pieces.append((first, first + len(answer.body), self._packed))
        self._packed, self._size = self._packed + len(answer.body), size

    def check_within(self, spans: list[_Span]) -> list[_Span]:
        """GDAL would read what lies beyond the end as zeros."""
        if any(end > self._size for _, end in spans):
            raise self.damaged("it is cut short")
        return spans


def _fetch_header(file: _SparseFile) -> None:
    """All of the first image's tags. Overviews and masks, which follow it, are cut off."""
    head = file.read(0, 16)
    if head[:4] not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        raise file.damaged("it is another kind of file")
    order, is_big = "<" if head[:1] == b"I" else ">", b"+" in head[:4]
    counter, pointer = (struct.Struct(order + code) for code in ("QQ" if is_big else "HI"))
    entry = struct.Struct(order + ("HHQQ" if is_big else "HHII"))
    (start,) = pointer.unpack_from(head, pointer.size)
    (count,) = counter.unpack(file.read(start, counter.size))
    if not 0 < count <= _MOST_TAGS:
        raise file.damaged("its header is damaged")
    table = file.read(start + counter.size, count * entry.size + pointer.size)
    sizes = (
        (place, n * _SIZES.get(kind, 1))
        for _, kind, n, place in entry.iter_unpack(table[: -pointer.size])
    )
    spans = [(place, place + size) for place, size in sizes if size > pointer.size]
    if sum(end - first for first, end in spans) > _LARGEST_HEADER:
        raise file.damaged("its header is damaged")
    file.fetch(file.check_within(spans))
    file.blank(start + counter.size + count * entry.size, pointer.size)


def _window(grid: Grid, extent: Extent, metres: float, url: str) -> Window:
    if grid.transform == UNPLACED or not grid.crs or not grid.pixel_size > 0:
        raise InputError(f"{shown(url)} does not lie on a map grid")
    inside = grid.window_of(extent)
    # Two more, so that no pixel of a finer band has its centre outside.
    margin = 2 + math.ceil(metres / min(ground_spacing(grid))) if metres else 2
    return inside.grown(margin) & grid.window if inside else inside


def _blocks(dataset: Any, window: Window) -> Iterator[_Span]:
    for number in range(1, dataset.RasterCount + 1):
        band = dataset.GetRasterBand(number)
        width, height = band.GetBlockSize()
        for block in window.snapped(width, height).tiles(width, height) if window else ():
            name = f"{block.column // width}_{block.row // height}"
            start, size = (
                band.GetMetadataItem(f"BLOCK_{key}_{name}", "TIFF") for key in ("OFFSET", "SIZE")
            )
            if start and size:
                yield int(start), int(start) + int(size)


def _copy(dataset: Any, window: Window, path: str) -> None:
    """Without its metadata, in which a stranger could name dates, or files of ours."""
    bands = [dataset.GetRasterBand(index + 1) for index in range(dataset.RasterCount)]
    writing, grid = partial(failing_with, partial(cannot_write, path)), Grid.of(dataset).cut(window)
    with writing():
        shape = window.width, window.height, len(bands), bands[0].DataType
        copy = gdal.GetDriverByName("GTiff").Create(
            path,
            *shape,
            ["TILED=YES", "INTERLEAVE=BAND", "PHOTOMETRIC=MINISBLACK", "BIGTIFF=IF_SAFER"],
        )
        if copy is None:
            raise RuntimeError("the file cannot be created")
        copy.SetGeoTransform(grid.transform)
        copy.SetProjection(grid.crs)
    for number, band in enumerate(bands, 1):
        target = copy.GetRasterBand(number)
        target.SetScale(band.GetScale() or 1)
        target.SetOffset(band.GetOffset() or 0)
        if band.GetNoDataValue() is not None:
            target.SetNoDataValue(band.GetNoDataValue())
        for strip in window.tiles(window.width, BLOCK_SIZE):
            checkpoint()
            values = band.ReadAsArray(strip.column, strip.row, strip.width, strip.height)
            if values is None:
                raise RuntimeError("a block cannot be decoded")
            with writing():
                target.WriteArray(values, 0, strip.row - window.row)
                target.FlushCache()


def _joined(spans: Iterable[_Span]) -> list[_Span]:
    joined: list[_Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1] + _GAP_BYTES:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((start, end))
    return joined
