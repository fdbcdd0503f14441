"""Copies an uncompressed draft to a cloud-optimised GeoTIFF with overviews."""

from __future__ import annotations

from functools import partial

from osgeo import gdal

from ...errors import Cancelled, TempoFuseError
from ...leftovers import remove
from ...outputs import cannot_write
from ...progress import Progress
from ..gdal_calls import failing_with
from ..running.process_wide import ProcessWide, Undo
from ..tiles import BLOCK_SIZE
from .geotiff import check_written
from .raster_file import RasterFile

_CACHE_BYTES = 96 * 2**20


def _limit_cache() -> Undo:
    """GDAL would keep the blocks of the draft in a twentieth of the machine's memory."""
    before = gdal.GetCacheMax()
    gdal.SetCacheMax(min(before, _CACHE_BYTES))
    return partial(gdal.SetCacheMax, before)


_small_cache = ProcessWide(_limit_cache)


def optimise(file: RasterFile, draft: str, aside: str, threads: int, progress: Progress) -> None:
    """Overviews are means of the pixels with data, halved until one block holds the image."""
    halvings = ((max(file.grid.window.shape) - 1) // BLOCK_SIZE).bit_length()
    options = [
        f"BLOCKSIZE={BLOCK_SIZE}",
        "COMPRESS=DEFLATE",
        "LEVEL=1",
        "PREDICTOR=YES",
        "BIGTIFF=IF_SAFER",
        "OVERVIEWS=FORCE_USE_EXISTING",
        f"NUM_THREADS={threads}",
    ]

    def goes_on(part: Progress, fraction: float, *_: object) -> int:
        part.show(fraction)
        return int(not part.is_cancelled())

    def failure(cause: object) -> TempoFuseError:
        return Cancelled() if progress.is_cancelled() else cannot_write(file.path, cause)

    with _small_cache(), failing_with(failure):
        source = gdal.Open(draft, gdal.GA_Update)
        try:
            levels = [2 << level for level in range(halvings)]
            shown = partial(goes_on, progress.part(0, 0.3))
            if source is None or (levels and source.BuildOverviews("AVERAGE", levels, shown)):
                raise RuntimeError("its overviews cannot be made")
            shown = partial(goes_on, progress.part(0.3, 1))
            if not gdal.GetDriverByName("COG").CreateCopy(aside, source, 0, options, shown):
                raise RuntimeError("it was cut short")
        finally:
            source = None
        check_written(aside)
    remove(draft)
