"""An area's part of a GeoTIFF on a server, by range requests.

GDAL's own /vsicurl/ cannot be cancelled, prints tokens in its errors and remembers refusals. So the
area's blocks are fetched here, and made a small TIFF of their own for GDAL to decode. That file has
no holes, so nothing can be read that was not fetched.
"""

from __future__ import annotations

import os
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any, TypeVar

from ....leftovers import remove
from ....outputs import cannot_write
from ....raster.grid import Extent, Grid
from ....raster.window import Window
from ..access import Access
from .file import RemoteFile, Span
from .parts import add_mask, decoding, open_as, window_around, write_part
from .tiff_directory import BLANK, SIGNATURE_BYTES, Directory, read_directories

# A gap this small costs less to fetch than another request does.
_GAP_BYTES = 2**12
Result = TypeVar("Result")


def fetch_part(url: str, access: Access, extent: Extent, metres: float, path: str) -> bool:
    """Write the stored values within `metres` of `extent` to `path`; false if there are none."""
    tiff = _RemoteTiff(url, access, f"{path}.blocks")
    window = window_around(tiff.grid, extent, metres, url)
    if not window:
        return False
    tiff.decode(tiff.image, window, partial(write_part, grid=tiff.grid.cut(window), path=path))
    if tiff.mask:
        tiff.decode(tiff.mask, window, partial(add_mask, path=path))
    return True


def part_size(
    url: str, access: Access, extent: Extent, metres: float, scratch: str
) -> tuple[int, int]:
    """The bytes that `fetch_part` would fetch and the pixels it would write, by the header."""
    tiff = _RemoteTiff(url, access, scratch)
    window = window_around(tiff.grid, extent, metres, url)
    blocks = []
    if window:
        blocks += tiff.image.spans(window)
        if tiff.mask:
            blocks += tiff.mask.spans(window)
    byte_count = tiff.file.bytes_fetched + tiff.file.bytes_missing(_runs_of(blocks))
    return byte_count, window.size


class _RemoteTiff:
    """`scratch` is the name of the local TIFF, which lasts only while it is open."""

    def __init__(self, url: str, access: Access, scratch: str) -> None:
        self._scratch = scratch
        self.file = RemoteFile(url, access, "GeoTIFF")
        self.image, self.mask = read_directories(self.file)
        # One blank pixel is enough for GDAL to tell where the image lies.
        pixel = Window(0, 0, 1, 1)
        blank_blocks = [BLANK for _ in self.image.spans(pixel)]
        corner = self._with_local_copy(self.image, pixel, blank_blocks, Grid.of)
        whole = self.image.window
        self.grid = replace(corner, width=whole.width, height=whole.height)

    def decode(self, directory: Directory, window: Window, use: Callable[..., None]) -> None:
        """Calls `use` with a dataset of the window's blocks, and the window's place in that."""
        outer = directory.whole_blocks(window)
        inside = window.moved(-outer.column, -outer.row)
        self._with_local_copy(directory, outer, directory.spans(outer), partial(use, window=inside))

    def _with_local_copy(
        self, directory: Directory, window: Window, blocks: list[Span], use: Callable[[Any], Result]
    ) -> Result:
        """What `use` makes of the dataset of a local TIFF that has only the window's `blocks`."""
        path = self._scratch
        runs = _runs_of(blocks)
        try:
            os.makedirs(os.path.dirname(path), exist_ok=True)
            with open(path, "wb") as local:
                local.write(bytes(SIGNATURE_BYTES))
                self.file.copy(runs, local)
                local_directory = directory.of_blocks(window, _local_spans(blocks, runs))
                local_directory.write(local)
            with decoding(self.file, path):
                return use(open_as("GTiff", path))
        except OSError as error:
            raise cannot_write(path, error.strerror) from error
        finally:
            remove(path)


def _runs_of(blocks: list[Span]) -> list[Span]:
    """The runs of bytes that hold these blocks, with the small gaps between them."""
    runs: list[Span] = []
    for start, end in sorted(blocks):
        if start == end:
            continue
        if runs and start <= runs[-1][1] + _GAP_BYTES:
            run_start, run_end = runs[-1]
            runs[-1] = run_start, max(end, run_end)
        else:
            runs.append((start, end))
    return runs


def _local_spans(blocks: list[Span], runs: list[Span]) -> list[Span]:
    """Where the blocks lie once the runs follow each other in the local file."""
    remote_starts = [start for start, _ in runs]
    lengths = [end - start for start, end in runs]
    local_starts = list(accumulate(lengths, initial=SIGNATURE_BYTES))
    spans = []
    for start, end in blocks:
        if start == end:
            spans.append(BLANK)
            continue
        run = bisect_right(remote_starts, start) - 1
        shift = local_starts[run] - remote_starts[run]
        spans.append((start + shift, end + shift))
    return spans
