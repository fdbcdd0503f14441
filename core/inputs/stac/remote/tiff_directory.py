"""The directory of an image in a TIFF: read from a server, and written for a part of it."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import BinaryIO, NamedTuple

import numpy as np

from ....raster.window import Window
from .file import RemoteFile, Span

# The codes of TIFF's tags.
_SUBFILE_TYPE = 254
_WIDTH = 256
_HEIGHT = 257
_BITS = 258
_COMPRESSION = 259
_STRIP_STARTS = 273
_SAMPLES = 277
_STRIP_ROWS = 278
_STRIP_SIZES = 279
_PLANES = 284
_TILE_WIDTH = 322
_TILE_HEIGHT = 323
_TILE_STARTS = 324
_TILE_SIZES = 325
# What else decoding needs: colours, bit order, predictor, number format, and JPEG's and LERC's own.
_CODING_TAGS = 262, 266, 317, 320, 338, 339, 347, 529, 530, 531, 532, 50674
# The place on the map, then GDAL's scales and nodata value.
_MAP_TAGS = 33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113
_KEPT_TAGS = {
    _WIDTH, _HEIGHT, _BITS, _COMPRESSION, _SAMPLES, _PLANES, _STRIP_STARTS, _STRIP_ROWS,
    _STRIP_SIZES, _TILE_WIDTH, _TILE_HEIGHT, _TILE_STARTS, _TILE_SIZES, *_CODING_TAGS, *_MAP_TAGS,
}  # fmt: skip
# The bytes of one value of each TIFF type. The other types have one.
_TYPE_BYTES = {3: 2, 4: 4, 5: 8, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
_LONG, _LONG8 = 4, 16
# Bits of the subfile type. A further directory holds an overview, a mask, or a mask's overview.
_OVERVIEW, _MASK = 1, 4
_UNCOMPRESSED = 1
_SEPARATE_PLANES = 2
_CLASSIC_SIGNATURES = b"II*\0", b"MM\0*"
_BIG_SIGNATURES = b"II+\0", b"MM\0+"
_BIG_VERSION = 43
_BIG_POINTER_BYTES = 8

_MOST_DIRECTORIES = 64
_MOST_TAGS = 500
_LARGEST_HEADER = 2**25
_LONGEST_SIDE = 2**31 - 1
_DAMAGED = "its header is damaged"
#: What `Directory.write` needs left free at the start of a file.
SIGNATURE_BYTES = 16
#: The span of a block that a sparse file leaves out.
BLANK: Span = 0, 0
#: A tag's code, type, count, and value or the place of that.
_Entry = tuple[int, int, int, bytes]


class _Tag(NamedTuple):
    kind: int
    data: bytes


@dataclass(frozen=True)
class Directory:
    """An image's tags, by their code. `order` is the byte order, as `struct` writes it."""

    order: str
    tags: Mapping[int, _Tag]

    @classmethod
    def of(cls, file: RemoteFile, order: str, tags: Mapping[int, _Tag]) -> Directory:
        directory = cls(order, tags)
        if not directory._lists_every_block():
            raise file.damaged(_DAMAGED)
        return directory._in_single_rows()

    @property
    def window(self) -> Window:
        return Window(0, 0, self._number(_WIDTH), self._number(_HEIGHT))

    def whole_blocks(self, window: Window) -> Window:
        return window.snapped(*self._block_size) & self.window

    def spans(self, window: Window) -> list[Span]:
        """Where a window's blocks lie, in the file's order of blocks. A blank one has no bytes."""
        width, height = self._block_size
        rows = slice(window.row // height, _divided_up(window.bottom, height))
        columns = slice(window.column // width, _divided_up(window.right, width))
        starts_tag, sizes_tag = self._table_tags
        starts = self._table(starts_tag)[:, rows, columns].ravel().tolist()
        sizes = self._table(sizes_tag)[:, rows, columns].ravel().tolist()
        return [(start, start + size) if start else BLANK for start, size in zip(starts, sizes)]

    def of_blocks(self, window: Window, spans: Sequence[Span]) -> Directory:
        """The directory of an image of this window's size, which has only these blocks."""
        starts_tag, sizes_tag = self._table_tags
        return self._with(
            {
                _WIDTH: [window.width],
                _HEIGHT: [window.height],
                starts_tag: [start for start, _ in spans],
                sizes_tag: [end - start for start, end in spans],
            }
        )

    def write(self, file: BinaryIO) -> None:
        """Make `file` a BigTIFF: append the directory to its blocks, and fill in its signature."""
        order = self.order
        entries = []
        for code, (kind, data) in sorted(self.tags.items()):
            if len(data) <= _BIG_POINTER_BYTES:
                field = data
            else:
                field = struct.pack(f"{order}Q", file.tell())
                file.write(data)
            count = len(data) // _TYPE_BYTES.get(kind, 1)
            entries.append(struct.pack(f"{order}HHQ8s", code, kind, count, field))
        start = file.tell()
        file.write(struct.pack(f"{order}Q", len(entries)))
        file.writelines(entries)
        file.write(bytes(_BIG_POINTER_BYTES))  # no further directory
        file.seek(0)
        file.write(b"II" if order == "<" else b"MM")
        file.write(struct.pack(f"{order}HHHQ", _BIG_VERSION, _BIG_POINTER_BYTES, 0, start))

    @property
    def _is_tiled(self) -> bool:
        return _TILE_WIDTH in self.tags

    @property
    def _table_tags(self) -> tuple[int, int]:
        """The tags that list where each block starts, and its bytes."""
        return (_TILE_STARTS, _TILE_SIZES) if self._is_tiled else (_STRIP_STARTS, _STRIP_SIZES)

    @property
    def _block_size(self) -> tuple[int, int]:
        if self._is_tiled:
            return self._number(_TILE_WIDTH), self._number(_TILE_HEIGHT)
        height = self.window.height
        strip_rows = self._number(_STRIP_ROWS, default=height)
        return self.window.width, min(strip_rows, height)

    @property
    def _blocks_shape(self) -> tuple[int, int, int]:
        """Planes, rows and columns of blocks."""
        width, height = self._block_size
        has_planes = self._number(_PLANES) == _SEPARATE_PLANES
        planes = self._number(_SAMPLES, default=1) if has_planes else 1
        rows = _divided_up(self.window.height, height)
        columns = _divided_up(self.window.width, width)
        return planes, rows, columns

    def _table(self, code: int) -> np.ndarray:
        """A tag's number for each block, as (plane, row, column)."""
        return self._numbers(code).reshape(self._blocks_shape)

    def _lists_every_block(self) -> bool:
        if not all(0 < side <= _LONGEST_SIDE for side in (*self.window.shape, *self._block_size)):
            return False
        planes, rows, columns = self._blocks_shape
        if planes == 0:
            return False
        return all(self._numbers(code).size == planes * rows * columns for code in self._table_tags)

    def _in_single_rows(self) -> Directory:
        """With a strip for each row in place of one uncompressed strip, which is fetched whole."""
        is_raw = self._number(_COMPRESSION, default=_UNCOMPRESSED) == _UNCOMPRESSED
        planes, strips, _ = self._blocks_shape
        if self._is_tiled or strips > 1 or not is_raw:
            return self
        height, width = self.window.shape
        table_bytes = 2 * _TYPE_BYTES[_LONG8] * planes * height  # each row's start and size
        if table_bytes > _LARGEST_HEADER:
            return self
        pixel_bits = self._number(_BITS, default=1) * self._number(_SAMPLES, default=1)
        row_bytes = _divided_up(width * pixel_bits // planes, 8)
        spans = self.spans(self.window)
        if not row_bytes or any(end - start != row_bytes * height for start, end in spans):
            return self
        row_starts = [row for start, end in spans for row in range(start, end, row_bytes)]
        rows = [(start, start + row_bytes) for start in row_starts]
        return self.of_blocks(self.window, rows)._with({_STRIP_ROWS: [1]})

    def _numbers(self, code: int) -> np.ndarray:
        """A tag's values as unsigned integers; none if it is absent."""
        kind, data = self.tags.get(code, _Tag(_LONG, b""))
        return np.frombuffer(data, self._dtype(kind))

    def _dtype(self, kind: int) -> str:
        return f"{self.order}u{_TYPE_BYTES.get(kind, 1)}"

    def _number(self, code: int, default: int = 0) -> int:
        numbers = self._numbers(code)
        return int(numbers[0]) if numbers.size else default

    def _with(self, changes: Mapping[int, Sequence[int]]) -> Directory:
        tags = dict(self.tags)
        for code, numbers in changes.items():
            kind = _LONG8 if code in self._table_tags else _LONG
            tags[code] = _Tag(kind, np.array(numbers, self._dtype(kind)).tobytes())
        return replace(self, tags=tags)


def read_directories(file: RemoteFile) -> tuple[Directory, Directory | None]:
    """The directory of the first image, and that of the mask of its empty pixels if it has one."""
    header = _Header(file)
    entry_lists = islice(header.entry_lists(), _MOST_DIRECTORIES)
    image = header.directory(next(entry_lists, []))
    for entries in entry_lists:
        subfile_type = header.subfile_type(entries)
        if subfile_type == _MASK:
            mask = header.directory(entries)
            if mask.window == image.window:
                return image, mask
            break
        if not subfile_type & _OVERVIEW:  # another image
            break
    return image, None


class _Header:
    """Reads the directories of a classic TIFF or a BigTIFF, in either byte order."""

    def __init__(self, file: RemoteFile) -> None:
        signature = file.read(0, 4)
        if signature in _CLASSIC_SIGNATURES:
            counter, pointer, entry = "H", "I", "HHI4s"
        elif signature in _BIG_SIGNATURES:
            counter, pointer, entry = "Q", "Q", "HHQ8s"
        else:
            raise file.damaged("it is another kind of file")
        self._file = file
        self._order = "<" if signature.startswith(b"II") else ">"
        self._counter = struct.Struct(self._order + counter)
        self._pointer = struct.Struct(self._order + pointer)
        self._entry = struct.Struct(self._order + entry)

    def entry_lists(self) -> Iterator[list[_Entry]]:
        """Each directory's entries. They lie between their count and a pointer to the next."""
        # In both formats, the first pointer lies as far into the file as it is long.
        start = self._number_at(self._pointer.size, self._pointer)
        while start:
            count = self._number_at(start, self._counter)
            if count > _MOST_TAGS:
                raise self._file.damaged(_DAMAGED)
            first_entry = start + self._counter.size
            size = count * self._entry.size
            yield list(self._entry.iter_unpack(self._file.read(first_entry, size)))
            start = self._number_at(first_entry + size, self._pointer)

    def subfile_type(self, entries: list[_Entry]) -> int:
        for code, _, _, field in entries:
            if code == _SUBFILE_TYPE:
                return struct.unpack_from(f"{self._order}I", field)[0]
        return 0

    def directory(self, entries: list[_Entry]) -> Directory:
        tags: dict[int, _Tag] = {}
        total_size = 0
        for code, kind, count, field in entries:
            if code not in _KEPT_TAGS:
                continue
            size = count * _TYPE_BYTES.get(kind, 1)
            total_size += size
            if total_size > _LARGEST_HEADER:
                raise self._file.damaged(_DAMAGED)
            if size <= len(field):
                data = field[:size]
            else:
                (start,) = self._pointer.unpack(field)
                data = self._file.read(start, size)
            tags.setdefault(code, _Tag(kind, data))
        return Directory.of(self._file, self._order, tags)

    def _number_at(self, start: int, layout: struct.Struct) -> int:
        return layout.unpack(self._file.read(start, layout.size))[0]


def _divided_up(dividend: int, divisor: int) -> int:
    """The quotient, rounded up."""
    return (dividend + divisor - 1) // divisor
